"""Gather readings into blocks, without lone spikes or counters' resets, and measure lasting jumps."""

import math

from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import inlined, kernel

BLOCK = 8
"""Rows that are described together. They must fit in `runtime.lanes`."""

LAGS = 4
"""Steps kept from the block before."""

JUMP_ROWS = 3
"""A jump must part this many readings from as many before them."""

_SPIKE = 4.0  # usual steps by which a reading may stand out from its neighbours
_LEAST_JUMP = 2.0  # usual steps; measuring smaller ones would cost time and tell nothing
_LONGEST_ABSENCE = 8  # rows after which a channel's next reading no longer follows on from its last
_RISES_OF_A_COUNTER = 32
_RESET_SHARE = 0.25  # a counter that falls below this share of its value has been reset


class Intake(Block):
    """Each reading waits for the next two, which tell a spike from a jump."""

    rows: int = count(most=BLOCK - 1, dtype="i1")
    waiting: Array = state(2, "dim")  # the older first
    accepted: Array = state("dim")
    origin: Array = state("dim")  # levels are kept from here, so that single precision holds them
    trust: Array = count("dim", most=_LONGEST_ABSENCE, dtype="i1")  # missing rows that may yet be bridged
    rises: Array = count("dim", most=_RISES_OF_A_COUNTER, dtype="i1")  # since the last fall
    present: Array = count("dim", most=BLOCK, dtype="i1")
    steps: Array = state(LAGS + BLOCK, "dim", dtype="f4")
    total: Array = state("dim", dtype="f4")  # of the block's levels
    jump: Array = state("dim", dtype="f4")  # the block's largest
    usual_step: Array = state("dim", dtype="f4")  # mean size over thousands of rows
    recent_step: Array = state("dim", dtype="f4")  # and over the last two blocks


@kernel
def take_in(intake: Intake, values: Array, gap: bool) -> bool:
    """Returns whether some channel has made the largest jump of its block so far."""
    row, jumped, waiting = LAGS + intake.rows, False, intake.waiting
    for j in range(len(values)):
        value, trust, intake.steps[row, j] = values[j], 0 if gap else intake.trust[j], 0.0
        if math.isnan(value):
            intake.trust[j] = max(trust - 1, 0)
            continue
        intake.trust[j] = _LONGEST_ABSENCE
        if not trust:
            if not intake.origin[j] and not intake.accepted[j] and not intake.usual_step[j]:
                intake.origin[j] = value
            intake.accepted[j] = waiting[0, j] = waiting[1, j] = value
            continue
        intake.steps[row, j] = step = _accept(intake, j, value)
        intake.total[j] += intake.accepted[j] - intake.origin[j]
        intake.present[j] += 1
        waiting[0, j], waiting[1, j] = waiting[1, j], value
        if abs(step) > max(intake.jump[j], _LEAST_JUMP * min(intake.usual_step[j], intake.recent_step[j])):
            jumped |= _measure_jump(intake, j, row)
    return jumped


@inlined
def _accept(intake: Intake, j: int, newest: float) -> float:
    """Accept the older waiting reading, as far as both that follow bear it out, and return its step."""
    last, reading, following = intake.accepted[j], intake.waiting[0, j], intake.waiting[1, j]
    if intake.rises[j] == _RISES_OF_A_COUNTER and 0 <= reading <= following and reading < _RESET_SHARE * last:
        intake.origin[j] -= last + intake.recent_step[j] - reading
        last = reading - intake.recent_step[j]
    reach = _SPIKE * max(intake.usual_step[j], intake.recent_step[j])
    if abs(reading - last) > reach:
        low, high = min(following, newest), max(following, newest)
        reach += min(abs(low - last), abs(high - last))
        reading = min(max(reading, min(last, high) - reach), max(last, low) + reach)
    intake.accepted[j] = reading
    intake.rises[j] = min(intake.rises[j] + (reading > last), _RISES_OF_A_COUNTER) * (reading >= last)
    return float(reading - last)


@inlined
def _measure_jump(intake: Intake, j: int, row: int) -> bool:
    """The distance between the last three readings and the three before, if they don't overlap."""
    steps, accepted = intake.steps, intake.accepted[j]
    sign = math.copysign(1.0, steps[row, j])
    later = min(sign * (intake.waiting[0, j] - accepted), sign * (intake.waiting[1, j] - accepted), 0.0)
    earlier = min(sign * steps[row - 1, j], sign * (steps[row - 1, j] + steps[row - 2, j]), 0.0)
    jump = abs(steps[row, j]) + later + earlier
    is_largest = bool(jump > intake.jump[j])
    intake.jump[j] = max(jump, intake.jump[j])
    return is_largest


@inlined
def start_block(intake: Intake) -> None:
    intake.rows = 0
    for j in range(len(intake.total)):
        intake.total[j] = intake.jump[j] = intake.present[j] = 0
    for row in range(LAGS):
        for j in range(len(intake.total)):
            intake.steps[row, j] = intake.steps[BLOCK + row, j]
