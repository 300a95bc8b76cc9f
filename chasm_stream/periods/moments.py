"""Times and zones as people write them."""

from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, time, tzinfo
from zoneinfo import ZoneInfo

Span = tuple[datetime, datetime]
Occurrences = Callable[[datetime], Iterable[Span]]
"""Gives at least those that start before a time and that it hasn't given yet."""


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
