"""Turn a channel that only climbs, apart from restarts and wraps, into its rate."""

import math

from chasm_stream.detector.numerics.readings import usable
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, setting, state
from chasm_stream.detector.runtime.jit import inlined

_RISES = 32  # that a channel must have to its credit, to be a counter
_MOST_CREDIT, _FALL = 127, 48  # so a counter survives a stray fall, and a smooth signal doesn't become one
_RESTART = 8  # so a flag that is set and cleared is no counter
_NEVER = 255


class Counters(Block):
    allowed: Array = setting("dim", dtype="i1")
    credit: Array = count("dim", most=_NEVER, dtype="u1")
    is_counter: Array = count("dim", most=1, dtype="i1")
    rows: Array = count("dim", most=_NEVER, dtype="u1")  # since the last reading; 0 if it can't be used
    last: Array = state("dim")

    values: Array = scratch("dim")
    has_changed: Array = scratch("dim", dtype="i1")


@inlined
def to_rates(counters: Counters, x: Array, gap: bool) -> bool:
    """Fill `values`. Returns whether a channel has become a counter, or ceased to be one."""
    changed = False
    for j in range(len(x)):
        counters.values[j], counters.has_changed[j] = x[j], False
        if counters.allowed[j] and counters.credit[j] != _NEVER:
            _follow(counters, j, usable(x[j]), gap)
            changed |= counters.has_changed[j] == 1
    return changed


@inlined
def _follow(counters: Counters, j: int, value: float, gap: bool) -> None:
    rows = 0 if gap else int(counters.rows[j])
    if math.isnan(value):
        counters.rows[j] = rows + 1 if 0 < rows < _NEVER else 0
        return
    is_restart = 0 <= value < counters.last[j] / 2
    rise = (value - counters.last[j]) / rows if rows and not is_restart else math.nan
    counters.last[j], counters.rows[j] = value, 1
    credit = min(max(counters.credit[j] + (rise > 0) - _RESTART * is_restart, 0), _MOST_CREDIT)
    credit -= _FALL * (rise < 0 or value < 0)
    counters.credit[j] = _NEVER if credit < 0 else credit
    is_counter = credit >= (0 if counters.is_counter[j] else _RISES)
    counters.has_changed[j], counters.is_counter[j] = is_counter != counters.is_counter[j], is_counter
    counters.values[j] = rise if is_counter else value
