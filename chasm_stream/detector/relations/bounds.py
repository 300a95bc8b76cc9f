"""Whether a reading is in breach of its limits. Nothing that is learned here can put off a page."""

import math

from chasm_stream.detector.runtime.fields import LARGEST_COUNT, Array, Block, count, setting, state
from chasm_stream.detector.runtime.jit import inlined, kernel

# A breach is over after a few rows that are well inside, or many that are near the limit, and each relapse
# doubles the few. So a reading that hovers at its limit is one page.
_CLEAR_ROWS, _NEAR_ROWS = 8, 256
_CLEAR_STEPS = 8.0  # usual steps from the limit
_STEP_ROWS = 32
_MOST_RELAPSES = 8


class Bounds(Block):
    column: Array = setting("bounds", dtype="i8")
    low: Array = setting("bounds")
    high: Array = setting("bounds")
    least_rows: Array = setting("bounds")  # `for` is one of these two
    least_time: Array = setting("bounds")

    side: Array = state("bounds", dtype="i1")  # of the open breach
    reading: Array = state("bounds")  # the latest
    worst: Array = state("bounds")  # the latest beyond the limit that is breached
    outside: Array = state("bounds", dtype="i1")  # the side that the latest is on
    outside_rows: Array = count("bounds")
    outside_since: Array = state("bounds", dtype="i8")
    proof: Array = state("bounds")  # that the breach is over
    relapses: Array = count("bounds", most=_MOST_RELAPSES, dtype="i1")
    steps: Array = count("bounds", most=_STEP_ROWS + 1, dtype="i1")
    usual_step: Array = state("bounds")  # between readings that are inside


@kernel
def check(bounds: Bounds, b: int, x: float, time: int) -> None:
    if math.isnan(x):
        return
    side = int(x > bounds.high[b]) - int(x < bounds.low[b])
    if side != bounds.outside[b]:
        bounds.outside_rows[b], bounds.outside_since[b] = 0, time
        relapses = bounds.relapses[b] + (side == bounds.side[b]) if bounds.side[b] else 0
        bounds.relapses[b] = min(relapses, _MOST_RELAPSES)
    elif not side:
        _learn_step(bounds, b, abs(x - bounds.reading[b]))
    bounds.outside[b], bounds.reading[b] = side, x
    if side:
        bounds.outside_rows[b] = min(bounds.outside_rows[b] + 1, LARGEST_COUNT)
        lasted = float(time) - bounds.outside_since[b]
        if bounds.outside_rows[b] >= bounds.least_rows[b] and max(lasted, 0.0) >= bounds.least_time[b]:
            bounds.side[b] = side
        if bounds.side[b] == side:
            bounds.worst[b], bounds.proof[b] = x, 0.0
    elif bounds.side[b]:
        margin = x - bounds.low[b] if bounds.side[b] < 0 else bounds.high[b] - x
        clear = _CLEAR_STEPS * abs(bounds.usual_step[b])
        share = 1.0 if margin >= clear else margin / clear
        bounds.proof[b] += max(share**4 / (_CLEAR_ROWS << bounds.relapses[b]), 1 / _NEAR_ROWS) * (
            bounds.steps[b] > 2
        )
        bounds.side[b] *= bounds.proof[b] < 1


@inlined
def _learn_step(bounds: Bounds, b: int, step: float) -> None:
    """A key's first reading is no step."""
    steps, usual = bounds.steps[b], abs(bounds.usual_step[b])
    if steps:
        bounds.usual_step[b] = usual + (min(step, 10 * usual or math.inf) - usual) / steps
    bounds.steps[b] = min(steps + 1, _STEP_ROWS + 1)
