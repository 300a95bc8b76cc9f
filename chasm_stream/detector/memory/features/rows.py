"""The features of every row, and the steps that a block is described from.

A median of three readings takes out lone spikes. Steps keep their noise, and only their spikes are cut.
With a longer `min_duration`, far readings are withheld until they have lasted, so that blips teach nothing.
"""

import math

from chasm_stream.detector.memory.features.table import (
    BLOCK,
    FORECAST_ERROR,
    GAP_STEP,
    JUMP,
    LEVEL,
    MEDIUM,
)
from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import inlined, kernel

LAGS = 4
"""Steps kept from the block before."""

MEDIAN_ROWS = 2
"""A change takes this many rows to pass the median."""

OUTLYING = 4.0
"""Deviations, or typical steps, beyond which something is an outlier."""

_MOST_WITHHELD = 30_000
_LEAST_JUMP = 2.5  # recent steps; noise seldom goes further


class Intake(Block):
    rows: int = count(most=BLOCK - 1, dtype="i1")
    waiting: Array = state(2, "dim")  # the last two readings, the older first
    origin: Array = state("dim")  # levels are kept from here, so that single precision holds them
    median: Array = state("dim")
    accepted: Array = state("dim")  # the last reading but one, cut if it was a spike
    trust: Array = count("dim", most=BLOCK, dtype="i1")  # missing rows that may yet be bridged
    crossing: Array = count("dim", most=MEDIAN_ROWS, dtype="i1")  # rows until a gap has passed the median
    withheld: Array = count("dim", most=_MOST_WITHHELD, dtype="i2")  # far readings in a row
    error: Array = state(2, "dim", dtype="f4")  # of an exponential mean as a forecast, and its own mean
    jump: Array = state("dim", dtype="f4")  # the latest, fading
    repeats: Array = state("dim", dtype="f4")
    spikes: Array = state("dim", dtype="f4")  # a fading count

    present: Array = count("dim", most=BLOCK, dtype="i1")  # these are of the block
    steps: Array = state(LAGS + BLOCK, "dim", dtype="f4")
    total: Array = state("dim", dtype="f4")
    moves: Array = state(2, "dim", dtype="f4")  # the number and total size of the raw steps that aren't zero

    usual_step: Array = state("dim", dtype="f4")  # mean size over thousands of rows
    recent_step: Array = state("dim", dtype="f4")  # and over two blocks
    unit: Array = state("dim", dtype="f4")  # the typical step, of those that aren't zero
    jump_unit: Array = state("dim", dtype="f4")


@kernel
def take_in(intake: Intake, values: Array, gap: bool, least_rows: float, features: Array) -> None:
    row, waiting, keeps_spikes = LAGS + intake.rows, intake.waiting, least_rows <= 1
    for j in range(len(values)):
        value, trust, intake.steps[row, j] = values[j], intake.trust[j], 0.0
        is_blip = least_rows > MEDIAN_ROWS and _may_be_blip(intake, j, value, least_rows)
        if math.isnan(value) or is_blip:
            intake.trust[j] = max(trust - (not is_blip), 0)
            features[LEVEL, j] = features[FORECAST_ERROR, j] = math.nan
            features[JUMP, j] = features[GAP_STEP, j] = math.nan
            continue
        if gap or not trust:
            intake.crossing[j] = MEDIAN_ROWS
            if not trust and not intake.origin[j] and not intake.accepted[j] and not intake.usual_step[j]:
                intake.origin[j] = intake.median[j] = waiting[0, j] = waiting[1, j] = value
        intake.trust[j] = BLOCK
        older, last = waiting[0, j], waiting[1, j]
        waiting[0, j], waiting[1, j] = last, value
        median = accepted = value
        if not keeps_spikes:
            median = min(max(older, min(last, value)), max(last, value))
            reach = OUTLYING * max(intake.unit[j], intake.recent_step[j])
            # The further out a spike is, the less is left of it.
            accepted = last if abs(last - median) <= reach else median + reach * (reach / (last - median))
            intake.spikes[j] += abs(last - median) > OUTLYING * intake.unit[j] > 0
        step, features[GAP_STEP, j] = median - intake.median[j], math.nan
        if intake.crossing[j]:
            intake.crossing[j] -= 1
            features[GAP_STEP, j], step = step, 0.0
        else:
            intake.steps[row, j] = accepted - intake.accepted[j]
            intake.moves[0, j] += value != last
            intake.moves[1, j] += abs(value - last)
        intake.median[j], intake.accepted[j] = median, accepted
        intake.repeats[j] = intake.repeats[j] + 1 if value == last else 0.0
        intake.total[j] += accepted - intake.origin[j]
        intake.present[j] += 1
        features[LEVEL, j] = median - intake.origin[j]
        _describe_step(intake, j, step, features)


@inlined
def _may_be_blip(intake: Intake, j: int, value: float, least_rows: float) -> bool:
    """Whether a far reading is withheld. It is let through just in time to pass the median when it is due."""
    is_far = abs(value - intake.median[j]) > 2 * OUTLYING * max(intake.unit[j], intake.recent_step[j]) > 0
    intake.withheld[j] = min(intake.withheld[j] + 1, _MOST_WITHHELD) if is_far else 0
    intake.spikes[j] += intake.withheld[j] == 1
    return bool(is_far and intake.withheld[j] <= min(math.ceil(least_rows), _MOST_WITHHELD) - MEDIAN_ROWS)


@inlined
def _describe_step(intake: Intake, j: int, step: float, features: Array) -> None:
    # The tiny terms keep fading numbers from becoming subnormal, which is slow.
    intake.error[0, j] = error = step + (1 - 1 / BLOCK) * intake.error[0, j] + 1e-36
    features[FORECAST_ERROR, j] = error = error - intake.error[1, j]
    intake.error[1, j] += error * (1 / (2 * BLOCK))
    jump, least = (1 - 1 / MEDIUM) * intake.jump[j] + 1e-36, _LEAST_JUMP * intake.jump_unit[j]
    if abs(step) > least > 0:
        jump = max(jump, math.log(min(abs(step) / least, 1e6)))
    features[JUMP, j] = intake.jump[j] = jump


@inlined
def start_block(intake: Intake) -> None:
    intake.rows = 0
    for j in range(len(intake.total)):
        intake.total[j] = intake.present[j] = intake.moves[0, j] = intake.moves[1, j] = 0
    for row in range(LAGS):
        for j in range(len(intake.total)):
            intake.steps[row, j] = intake.steps[BLOCK + row, j]


@inlined
def restart_intake(intake: Intake, j: int) -> None:
    """A channel goes on from its latest reading, as if its block had only begun."""
    intake.total[j] = intake.present[j] = intake.moves[0, j] = intake.moves[1, j] = 0
    intake.error[0, j] = intake.error[1, j] = intake.jump[j] = intake.spikes[j] = 0.0
    intake.median[j] = intake.accepted[j] = intake.waiting[0, j] = intake.waiting[1, j]
    for row in range(LAGS + BLOCK):
        intake.steps[row, j] = 0.0
