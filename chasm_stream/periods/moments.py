"""Times and zones as people write them."""

from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

Span = tuple[datetime, datetime]
Occurrences = Callable[[datetime, datetime], Iterable[Span]]
"""Gives at least the spans that overlap the time between two moments."""

FIRST_YEAR, LAST_YEAR = 1700, 2249
# Wider than any zone's offset, so a search by the local clock misses nothing.
ZONE_MARGIN = timedelta(days=2)


def read_moment(value: object) -> datetime:
    """A date stands for its first moment."""
    if isinstance(value, date):
        return value if isinstance(value, datetime) else datetime.combine(value, time())
    try:
        if isinstance(value, str):
            return datetime.fromisoformat(value.strip().upper())
    except ValueError:
        pass
    raise ValueError(f"{value!r} is not an ISO 8601 time, such as 2025-12-24T18:00Z")


def read_zone(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; give its IANA name, such as Europe/Berlin") from None


def placed(moment: datetime, zone: tzinfo | None) -> datetime:
    """One without an offset is in the zone, or else in UTC."""
    return moment if moment.tzinfo else moment.replace(tzinfo=zone or UTC)


def span_of(start: datetime, end: datetime) -> Span:
    """Convert to UTC. Hours that would start while the clocks skip come after the skip, as in RFC 5545."""
    start_utc = start.astimezone(UTC)
    length = end.replace(tzinfo=None) - start.replace(tzinfo=None)
    is_skipped = start_utc.astimezone(start.tzinfo).time() != start.time()
    if is_skipped and end.tzinfo is start.tzinfo and length < timedelta(days=1):
        return start_utc, start_utc + length
    return start_utc, end.astimezone(UTC)
