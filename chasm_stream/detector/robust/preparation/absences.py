"""Notice a channel that has stopped having readings, for longer than it usually pauses."""

from chasm_stream.detector.numerics.readings import LARGEST_READING
from chasm_stream.detector.runtime.fields import Array, Block, count
from chasm_stream.detector.runtime.jit import inlined

_LEAST, _LONGEST = 32, 30_000  # rows


class Absences(Block):
    rows: Array = count("inputs", most=_LONGEST, dtype="i2")
    limit: Array = count("inputs", most=_LONGEST, dtype="i2")  # 0 until the first reading, and once reported


@inlined
def track_absences(absences: Absences, x: Array) -> bool:
    """Returns whether some channel is overdue."""
    rows, limit, overdue = absences.rows, absences.limit, 0
    for j in range(len(x)):
        is_present = abs(x[j]) <= LARGEST_READING
        pause = rows[j] if limit[j] else min(rows[j], 2 * _LEAST)
        limit[j] = max(limit[j], min(_LEAST + 2 * pause, _LONGEST)) if is_present else limit[j]
        rows[j] = 0 if is_present else min(rows[j] + 1, _LONGEST)
        overdue += is_overdue(absences, j)
    return overdue > 0


@inlined
def is_overdue(absences: Absences, j: int) -> bool:
    return bool((absences.rows[j] >= absences.limit[j]) & (absences.limit[j] > 0))
