"""The picture of the fleet: keys against time, those at fault first and then the most unusual."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from chasm_stream.console.fleet.faults import Fault, Faults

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
    has_more: bool  # keys with a fault in the span


def overview(faults: Faults, span: str | None) -> Overview | None:
    """Without a `span`, the shortest that holds most of the latest pages."""
    if not (latest := list(map(faults.of, faults.pages[:_LATEST]))):
        return None
    end = _end_of(latest)
    if span not in SPANS:
        ages = sorted(end - fault.page.began for fault in latest)
        span = next((name for name, length in SPANS.items() if length >= ages[len(ages) * 2 // 3]), "year")
    start, length = end - SPANS[span], SPANS[span]
    by_key: dict[str, list[Fault]] = {}
    has_more = False
    ongoing = {page.id for page in faults.ongoing()}
    for page in sorted(faults.pages, key=lambda its: (its.id in ongoing, its.rarity), reverse=True):
        has_room = page.key in by_key or len(by_key) < _MOST_KEYS
        if (has_room or not has_more) and page.began <= end and (fault := faults.of(page)).until >= start:
            has_more |= not has_room
            if has_room and len(its := by_key.setdefault(page.key, [])) < _MOST_BARS:
                its.append(fault)
    logs = [math.log1p(fault.page.rarity) for its in by_key.values() for fault in its] or [0.0]
    most, spread = max(logs), max(max(logs) - min(logs), 1.0)

    def bar(fault: Fault) -> Bar:
        left, right = (
            100 * (min(max(t, start), end) - start) / length for t in (fault.page.began, fault.until)
        )
        strength = 1 - (most - math.log1p(fault.page.rarity)) / spread
        return Bar(fault, left, max(right - left, 0), strength)

    rows = [(key, list(map(bar, reversed(its)))) for key, its in by_key.items()]
    return Overview(span, [start, start + length / 2, end], rows, has_more)


def _end_of(latest: Sequence[Fault]) -> float:
    """Now, on a live feed. On an old one its latest time, leaving out any clock that is far ahead."""
    now = time.time()
    times = [fault.until if fault.status == "ended" else fault.page.time for fault in latest]
    end = max((each for each in times if each < now + _DAY), default=max(times))
    return max(now, end) if abs(latest[0].page.written - end) < _DAY else end + (end - min(times)) / 50 + 60
