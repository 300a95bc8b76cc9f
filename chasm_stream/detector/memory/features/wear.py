"""Measure drift that is too slow for the baselines, which would stretch to follow it."""

from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.features.blocks import STILL, Blocks
from chasm_stream.detector.memory.features.rows import OUTLYING
from chasm_stream.detector.memory.features.states import NOISE_SPREAD, SPELL, States
from chasm_stream.detector.memory.features.table import BLOCK, MEDIUM, SHORT
from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_PERIOD = 16  # spells that are averaged
PERIOD_ROWS = _PERIOD * SPELL * BLOCK

_WORN = 5.0  # units of drift. Less counts for nothing, or the key's scale would grow with it
_SIGNALS = 4  # the level, the level within the state, and the same of the volatility
_SETTLED = 2 * SHORT  # periods that make the anchor
_MEMORY = 200  # periods over which the anchor follows


class Wear(Block):
    """How far the mean of each signal has drifted from where it used to be."""

    spells: Array = count(_SIGNALS, "dim", most=_PERIOD, dtype="i1")
    periods: Array = count(_SIGNALS, "dim", most=_SETTLED + _PERIOD, dtype="i1")
    total: Array = state(_SIGNALS, "dim", dtype="f4")
    last: Array = state(_SIGNALS, "dim", dtype="f4")
    anchor: Array = state(_SIGNALS, "dim", dtype="f4")
    trend: Array = state(_SIGNALS, "dim", dtype="f4")  # the mean change from one period to the next
    roughness: Array = state(_SIGNALS, "dim", dtype="f4")  # the mean size of the rest of it


@kernel
def update_wear(
    wear: Wear, states: States, blocks: Blocks, usual_step: Array, has_paged: bool, features: Array
) -> None:
    """Take in a spell. A change that `has_paged` moves the anchor with it."""
    for j in range(len(usual_step)):
        if blocks.settled_step[j] > STILL * usual_step[j]:  # a still channel has no units to drift in
            for mark in range(2):
                _gather(wear, 2 * mark, j, states.spell[mark, j])
                _gather(wear, 2 * mark + 1, j, states.offsets[mark, j])
    if blocks.blocks // SPELL % _PERIOD == 0:
        for j in range(len(usual_step)):
            for mark in range(2):
                unit = NOISE_SPREAD / MEDIUM if mark else usual_step[j]
                overall = _close_period(wear, 2 * mark, j, unit, has_paged)
                drift = max(overall, _close_period(wear, 2 * mark + 1, j, unit, has_paged))
                features[table.LEVEL_DRIFT + mark, j] = drift if drift > _WORN else 0.0


@inlined
def _gather(wear: Wear, i: int, j: int, value: float) -> None:
    if abs(value) < 1e36 and wear.spells[i, j] < _PERIOD:
        wear.spells[i, j] += 1
        wear.total[i, j] += value


@seldom
def _close_period(wear: Wear, i: int, j: int, least_unit: float, has_paged: bool) -> float:
    if wear.spells[i, j] < _PERIOD // 2:
        return 0.0
    mean = wear.total[i, j] / wear.spells[i, j]
    wear.spells[i, j] = wear.total[i, j] = 0
    change, wear.last[i, j] = mean - wear.last[i, j], mean
    wear.periods[i, j] = periods = min(wear.periods[i, j] + 1, _SETTLED + _PERIOD)
    if periods > 1 and has_paged:
        wear.anchor[i, j] += change
    else:
        wear.anchor[i, j] += (mean - wear.anchor[i, j]) / (periods if periods <= _SETTLED else _MEMORY)
        if periods > 1:
            wear.roughness[i, j] += (abs(change - wear.trend[i, j]) - wear.roughness[i, j]) / (periods - 1)
            wear.trend[i, j] += (change - wear.trend[i, j]) / MEDIUM
    # A price wanders much further in a period than it moves in a step, and has no place to return to.
    if periods > _SETTLED and wear.roughness[i, j] < OUTLYING * least_unit:
        return float(abs(mean - wear.anchor[i, j]) / (least_unit + OUTLYING * wear.roughness[i, j]))
    return 0.0
