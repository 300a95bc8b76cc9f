"""Find a lasting step in a channel with a long memory. It is one outlier there, which no chart sees."""

import math

from chasm_stream.detector.robust.preparation.channels import Channels, summarise
from chasm_stream.detector.robust.preparation.history import History
from chasm_stream.detector.runtime.fields import Array, Block, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel

JUMP_ROWS = 5
"""A jump is judged over this many rows, starting with the outlier, to tell it from a spike."""

_LEAST_JUMP = 4.5  # in units of the distance from the median that holds nine steps in ten
_OVER_PRECEDENT = 3.5  # so that heavy tails, whose records often double, don't alarm
_KEPT = 0.999  # of the precedent, at each outlier


class Jumps(Block):
    precedent: float = state()  # the largest jump that was let pass; a heavy-tailed key soon has a large one
    sizes: Array = scratch("dim")
    size: float = scratch()
    limit: float = scratch()


@kernel
def has_jumped(jumps: Jumps, channels: Channels, history: History, rows: int) -> bool:
    """Whether the outlier that began the window's last rows moved a channel for good, and unusually far."""
    jumps.size, precedent = 0.0, jumps.precedent
    for j in range(len(jumps.sizes)):
        median, spread = summarise(channels, history, j, rows, True)
        spread += 2 * channels.dither[j] + math.sqrt(channels.rounding[j])
        steps, only_rises = channels.series, True
        for i in range(rows - JUMP_ROWS):
            only_rises &= not steps[i] + median < 0
            if abs(steps[i]) > precedent * spread and _lasting(steps, i) > precedent * spread:
                precedent = _lasting(steps, i) / spread
        is_counter_reset = only_rises and steps[rows - JUMP_ROWS] + median < 0
        jumps.sizes[j] = 0.0 if is_counter_reset else _lasting(steps, rows - JUMP_ROWS) / spread
        jumps.size = max(jumps.size, jumps.sizes[j])
    jumps.limit = max(_LEAST_JUMP, _OVER_PRECEDENT * precedent)
    jumped = jumps.size > jumps.limit
    jumps.precedent = jumps.precedent if jumped else max(_KEPT * precedent, jumps.size)
    return jumped


@inlined
def _lasting(steps: Array, first: int) -> float:
    """The least distance by which the level stayed away, on both sides of a step. Zero if unknown."""
    total, least = 0.0, math.inf
    for i in range(first, first + JUMP_ROWS):
        total += steps[i]
        least = min(least, abs(total))
    earlier = steps[first]
    for i in range(first - 1, max(first - JUMP_ROWS, 0), -1):
        earlier += steps[i]
        least = min(least, abs(earlier))
    return 0.0 if math.isnan(total + earlier) else least
