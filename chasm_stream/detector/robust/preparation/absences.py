"""Notice a channel that has stopped having readings, for longer than it usually pauses."""

from chasm_stream.detector.numerics.readings import LARGEST_READING
from chasm_stream.detector.runtime.fields import Array, Block, count, scratch, state
from chasm_stream.detector.runtime.jit import inlined

_LEAST, _LONGEST = 48, 30_000  # rows


class Absences(Block):
    rows: Array = count("inputs", most=_LONGEST, dtype="i2")
    limit: Array = state("inputs", dtype="i2")  # 0 until the first reading, and negative once reported
    is_placeholder: Array = scratch("inputs", dtype="i1")  # a price of 0 or less, which is overdue sooner


@inlined
def track_absences(absences: Absences, x: Array) -> bool:
    """Returns whether some channel is overdue."""
    rows, limit, overdue = absences.rows, absences.limit, 0
    for j in range(len(x)):
        is_present = abs(x[j]) <= LARGEST_READING
        if is_present and not rows[j] and limit[j] >= _LEAST:
            continue
        # A pause that was reported may have been a fault, so it counts for twice the limit at most.
        usual = abs(int(limit[j]))
        pause = min(rows[j], 2 * max(usual, _LEAST))
        limit[j] = min(max(usual, _LEAST + 3 * pause), _LONGEST) if is_present else limit[j]
        rows[j] = 0 if is_present else min(rows[j] + 1, _LONGEST)
        overdue += is_overdue(absences, j)
    return overdue > 0


@inlined
def is_overdue(absences: Absences, j: int) -> bool:
    rows = absences.rows[j] + (_LEAST - 2) * absences.is_placeholder[j]
    return bool((rows >= absences.limit[j]) & (absences.limit[j] > 0))


@inlined
def is_reported(absences: Absences, j: int) -> bool:
    return bool(absences.limit[j] < 0)
