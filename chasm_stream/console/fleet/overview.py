"""The picture of the fleet: keys against time, the most unusual first."""

import heapq
import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from chasm_stream.console.fleet.faults import Fault

_DAY = 86400
SPANS = {"hour": 3600, "day": _DAY, "week": 7 * _DAY, "month": 30 * _DAY, "year": 365 * _DAY}
_MOST_KEYS, _MOST_BARS, _LATEST = 24, 40, 50


class Bar(NamedTuple):
    fault: Fault
    # In percent of the span.
    left: float
    width: float
    strength: float  # from 0 to 1, by its rarity among those drawn


class Overview(NamedTuple):
    span: str
    ticks: list[float]  # the times at its start, middle and end
    rows: list[tuple[str, list[Bar]]]
    key_count: int  # that have a fault in the span


def overview(faults: Sequence[Fault], span: str | None) -> Overview | None:
    """`faults` are the last written first. Without a `span`, the shortest that holds most of the latest."""
    if not faults:
        return None
    end = _end_of(faults[:_LATEST])
    if span not in SPANS:
        ages = sorted(end - fault.page.began for fault in faults[:_LATEST])
        span = next((name for name, length in SPANS.items() if length >= ages[len(ages) * 2 // 3]), "year")
    start, length = end - SPANS[span], SPANS[span]
    by_key: dict[str, list[Fault]] = {}
    for fault in faults:
        if fault.until >= start and fault.page.began <= end:
            by_key.setdefault(fault.page.key, []).append(fault)
    keys = heapq.nlargest(_MOST_KEYS, by_key, key=lambda key: max(its.page.rarity for its in by_key[key]))
    logs = [math.log1p(fault.page.rarity) for key in keys for fault in by_key[key][:_MOST_BARS]] or [0.0]
    least, spread = min(logs), max(max(logs) - min(logs), 1.0)

    def bar(fault: Fault) -> Bar:
        left, right = (
            100 * (min(max(t, start), end) - start) / length for t in (fault.page.began, fault.until)
        )
        strength = 1 - (max(logs) - max(math.log1p(fault.page.rarity), least)) / spread
        return Bar(fault, left, max(right - left, 0), strength)

    rows = [(key, list(map(bar, reversed(by_key[key][:_MOST_BARS])))) for key in keys]
    return Overview(span, [start, start + length / 2, end], rows, len(by_key))


def _end_of(latest: Sequence[Fault]) -> float:
    """Now, on a live feed. On an old one its latest time, leaving out any clock that is far ahead."""
    now = time.time()
    times = [fault.until if fault.status == "ended" else fault.page.time for fault in latest]
    end = max((each for each in times if each < now + _DAY), default=max(times))
    return max(now, end) if abs(latest[0].page.written - end) < _DAY else end + (end - min(times)) / 50 + 60
