"""Find the channels that behave like prices, and watch them through their returns.

A price is positive, moves at most rows by a few per cent at most, has steps that say nothing of the next,
and has wandered much further than noise would. Its level is no evidence. A reading of 0 is a placeholder.
A walk whose steps keep their size while its level changes is no price, and neither is one that crosses zero.
"""

import math

from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.memory import Memory, forget_channel
from chasm_stream.detector.memory.usual import usual_range
from chasm_stream.detector.robust.preparation.absences import Absences
from chasm_stream.detector.robust.preparation.counters import Counters
from chasm_stream.detector.robust.preparation.differencing import Differencing
from chasm_stream.detector.robust.preparation.history import (
    HISTORY,
    History,
    is_relative,
    to_reading,
    to_step,
)
from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import inlined, seldom

REVIEW_ROWS = 64

_FAR = 32.0  # usual steps: the least that its level and its range can be
_WHITE = 0.11  # the most that its steps are correlated, at either lag
_MOVING = 0.85  # the least share of its rows at which it moves
_UNIT_ROOT = -2.2  # the least of its mean Dickey-Fuller statistic
_NEGATIVE_ROWS = 48
_RELUCTANCE = 2.5  # times that correlation, at which a price ceases to be one
_LEEWAY = 1.05  # the largest ratio between a price's first step and the mean of its latest steps
_OUTLYING = 5.0  # usual steps: the most that one step counts for
_NEAR_ZERO = 1 / 8  # the mean return of a walk that is a few steps from zero
# Squared errors, in per cent, of a step that is taken to be fixed. A real price is seldom steady.
_STEADY, _UNSTEADY, _CLEARLY, _WILD = 250, 1000, 1400, 2500


class Prices(Block):
    first_step: Array = state("dim", dtype="f4")  # the usual step when the channel was taken for a price
    misfit: Array = count("dim", most=_WILD, dtype="i2")  # the running mean of that step's squared error
    is_signed: Array = count("dim", most=1, dtype="i1")


@seldom
def review_prices(
    prices: Prices, history: History, memory: Memory, choice: Differencing, counters: Counters, rows: int
) -> bool:
    """Returns whether a channel has ceased to be a price."""
    intake, wanders, changed = memory.intake, memory.baselines.wanders, False
    for j in range(len(wanders)):
        if prices.first_step[j] and _follow_steps(prices, history, rows, j) and not memory.is_failing[j]:
            counters.has_changed[j] = changed = True
            continue
        lowest, highest = usual_range(memory, table.LEVEL, j)
        step, level = intake.usual_step[j], history.latest[j]
        correlation = max(
            _centre(memory, table.AUTOCORRELATION, j), _centre(memory, table.LATE_AUTOCORRELATION, j)
        )
        mean_level = memory.blocks.mean_level[j] + intake.origin[j]
        if not (prices.is_signed[j] or is_relative(history, j)) and max(level, mean_level) < 0:
            prices.is_signed[j] = _is_moving(history, j)
        if wanders[j]:
            wanders[j] = correlation < _RELUCTANCE * _WHITE
        elif correlation < _WHITE and highest - lowest > _FAR * step > 0 and _is_moving(history, j):
            is_free = choice.automatic[j] and choice.unit_root[j] > _UNIT_ROOT and not counters.is_counter[j]
            is_additive = prices.is_signed[j] or (prices.first_step[j] > 0 and prices.misfit[j] < _UNSTEADY)
            is_far = _FAR * step < min(level, mean_level) and level < 1e30
            if is_free and is_far and not (history.base[j] or is_additive):
                # The channel's usual step may have been learned at another level.
                latest = _mean_steps(history, rows, j, step)[0]
                prices.first_step[j] = min(max(step, latest / _LEEWAY), latest * _LEEWAY)
                history.base[j], prices.misfit[j] = level, _STEADY + 50
                if lowest + intake.origin[j] < level / _FAR:  # it has learned its placeholders as readings
                    forget_channel(memory, j)
            wanders[j] = is_relative(history, j)
    return changed


@inlined
def _follow_steps(prices: Prices, history: History, rows: int, j: int) -> bool:
    """Returns whether a price's steps have turned out to be of a fixed size."""
    if not _is_moving(history, j):
        return False
    first = prices.first_step[j] * 1.0
    kept, read = _mean_steps(history, rows, j, first)
    if_proportional, if_fixed = _squared_error(kept / first), _squared_error(read / first)
    prices.misfit[j] += int((if_fixed - prices.misfit[j]) / 8)
    return bool(prices.misfit[j] < _STEADY and if_fixed + _CLEARLY < if_proportional)


@seldom
def _mean_steps(history: History, rows: int, j: int, usual: float) -> tuple[float, float]:
    """The size of a channel's latest steps: on the scale on which it is kept, and in its own units."""
    value, kept, read, steps = history.latest[j], 0.0, 0.0, 0
    reading = to_reading(history, j, value)
    for age in range(1, HISTORY + 1):
        step = history.steps[(rows - age) % HISTORY, j]
        if abs(step) > 0:
            value, later, steps = value - step, reading, steps + 1
            reading = to_reading(history, j, value)
            kept += min(abs(step), _OUTLYING * usual)
            read += min(abs(later - reading), _OUTLYING * usual)
    return kept / steps, read / steps


@inlined
def _squared_error(ratio: float) -> float:
    error = 100 * math.log(ratio)
    return error * error if error * error < _WILD else float(_WILD)


@inlined
def _is_moving(history: History, j: int) -> bool:
    moves = 0
    for t in range(HISTORY):
        moves += abs(history.steps[t, j]) > 0
    return moves > _MOVING * HISTORY


@inlined
def _centre(memory: Memory, feature: int, j: int) -> float:
    lowest, highest = usual_range(memory, feature, j)
    return abs(lowest + highest) / 2 if lowest == lowest else abs(float(memory.baselines.value[feature, j]))


@inlined
def screen_prices(
    prices: Prices, history: History, memory: Memory, absences: Absences, counters: Counters
) -> bool:
    """Make a price's readings of 0 or less missing, so that they page only if they last.

    Returns whether a channel has walked below zero, or stayed there after its fault, and so is no price.
    """
    values, changed = counters.values, False
    for j in range(len(values)):
        absences.is_placeholder[j] = is_placeholder = history.base[j] != 0 and values[j] <= 0
        if is_placeholder:
            has_walked = to_step(history, j, memory.intake.recent_step[j]) > _NEAR_ZERO
            has_stayed = absences.rows[j] >= _NEGATIVE_ROWS and not memory.is_failing[j]
            if values[j] < 0 and (has_walked or has_stayed):
                prices.is_signed[j] = counters.has_changed[j] = changed = True
            else:
                values[j] = math.nan
    return changed
