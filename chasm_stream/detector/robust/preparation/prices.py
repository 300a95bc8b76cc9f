"""Find the channels that behave like prices, and watch them through their returns.

A price is positive, moves at most rows by a few per cent at most, has steps that say nothing of the next,
and has wandered much further than noise would. Its level is no evidence. A reading of 0 is a placeholder.
"""

import math

from chasm_stream.detector.memory.features import table
from chasm_stream.detector.memory.memory import Memory, forget_channel
from chasm_stream.detector.memory.usual import usual_range
from chasm_stream.detector.robust.preparation.differencing import Differencing
from chasm_stream.detector.robust.preparation.history import HISTORY, History, is_relative
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import inlined, seldom

REVIEW_ROWS = 64

_FAR = 32.0  # usual steps: the least that its level and its range can be
_WHITE = 0.11  # the most that its steps are correlated, at either lag
_MOVING = 0.85  # the least share of its rows at which it moves
_UNIT_ROOT = -2.2  # the least of its mean Dickey-Fuller statistic
_RELUCTANCE = 2.5  # times that correlation, at which a price ceases to be one


@seldom
def review_prices(history: History, memory: Memory, choice: Differencing, is_counter: Array) -> None:
    intake, wanders = memory.intake, memory.baselines.wanders
    for j in range(len(wanders)):
        lowest, highest = usual_range(memory, table.LEVEL, j)
        step, level = intake.usual_step[j], history.latest[j]
        correlation = max(
            _centre(memory, table.AUTOCORRELATION, j), _centre(memory, table.LATE_AUTOCORRELATION, j)
        )
        if wanders[j]:
            wanders[j] = correlation < _RELUCTANCE * _WHITE
        elif correlation < _WHITE and highest - lowest > _FAR * step > 0 and _is_moving(history, j):
            is_free = choice.automatic[j] and choice.unit_root[j] > _UNIT_ROOT and not is_counter[j]
            least = min(level, memory.blocks.mean_level[j] + intake.origin[j])
            if is_free and not history.base[j] and _FAR * step < least and level < 1e30:
                history.base[j] = level
                if lowest + intake.origin[j] < level / _FAR:  # it has learned its placeholders as readings
                    forget_channel(memory, j)
            wanders[j] = is_relative(history, j)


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
def screen_prices(history: History, values: Array, is_placeholder: Array, has_changed: Array) -> bool:
    """Make placeholders missing. Returns whether a channel has gone below zero, and so is no price."""
    changed = False
    for j in range(len(values)):
        is_placeholder[j] = history.base[j] != 0 and values[j] == 0
        if is_placeholder[j]:
            values[j] = math.nan
        elif history.base[j] and values[j] < 0:
            history.base[j], has_changed[j], changed = 0.0, True, True
    return changed
