"""The picture of the fleet: keys against time, those at fault first and then the most unusual."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from chasm_stream.console.fleet.faults import Fault, Faults

_DAY = 86400
SPANS = {"hour": 3600, "day": _DAY, "week": 7 * _DAY, "month": 30 * _DAY, "year": 365 * _DAY}
_MOST_KEYS, _MOST_BARS, _LATEST = 24, 40, 50


class Bar(NamedTuple):
    fault: Fault
    # These are percentages of the span.
    left: float
    width: float
    strength: float  # from 0 to 1, by its rarity among those drawn


class Overview(NamedTuple):
    span: str
    ticks: list[float]  # the times at its start, middle and end
    rows: list[tuple[str, list[Bar]]]
    has_more: bool  # keys with a fault in the span


def overview(faults: Faults, span: str | None) -> Overview | None:
    """Without a `span`, use the shortest one that holds most of the latest pages."""
    if not (latest := list(map(faults.of, faults.pages[:_LATEST]))):
        return None
    end = _end_of(latest)
    if span not in SPANS:
        ages = sorted(end - fault.page.began for fault in latest)
        span = next((name for name, length in SPANS.items() if length >= ages[len(ages) * 2 // 3]), "year")
    start, length = end - SPANS[span], SPANS[span]
    ongoing, by_key = {page.id for page in faults.ongoing()}, defaultdict[str, list[Fault]](list)
    for page in sorted(faults.pages, key=lambda its: (its.id in ongoing, its.rarity), reverse=True):
        has_room = page.key in by_key or len(by_key) <= _MOST_KEYS
        if has_room and page.began <= end and (fault := faults.of(page)).until >= start:
            by_key[page.key].append(fault)
    drawn = [(key, its[:_MOST_BARS]) for key, its in by_key.items()][:_MOST_KEYS]
    logs = [math.log1p(fault.page.rarity) for _, its in drawn for fault in its] or [0.0]
    most, spread = max(logs), max(max(logs) - min(logs), 1.0)

    def bar(fault: Fault) -> Bar:
        left, right = (
            100 * (min(max(t, start), end) - start) / length for t in (fault.page.began, fault.until)
        )
        strength = 1 - (most - math.log1p(fault.page.rarity)) / spread
        return Bar(fault, left, max(right - left, 0), strength)

    rows = [(key, list(map(bar, reversed(its)))) for key, its in drawn]
    return Overview(span, [start, start + length / 2, end], rows, len(by_key) > _MOST_KEYS)


def _end_of(latest: Sequence[Fault]) -> float:
    """A live feed ends now. An old one ends at its latest time, ignoring any clock that is far ahead."""
    now = time.time()
    times = [fault.until if fault.status == "ended" else fault.page.time for fault in latest]
    end = max((each for each in times if each < now + _DAY), default=max(times))
    return max(now, end) if abs(latest[0].page.written - end) < _DAY else end + (end - min(times)) / 50 + 60
