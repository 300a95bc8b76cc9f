"""The events of an iCalendar file, as periods."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Any

from chasm_stream.extras import needs_extra
from chasm_stream.periods.moments import (
    LAST_YEAR,
    ZONE_MARGIN,
    Occurrences,
    Span,
    placed,
    read_moment,
    read_zone,
    span_of,
)
from chasm_stream.periods.recurrence import Rule

with needs_extra("calendar", "Reading a calendar"):
    import icalendar
    from icalendar.timezone import tzp
    from recurring_ical_events import CalendarQuery, ComponentsWithName, Series

_SINGLE = {"DTSTART", "DTEND", "DURATION", "RECURRENCE-ID"}
_OF_TIME = {*_SINGLE, "RRULE", "RDATE", "EXDATE"}
_FIRST_YEAR = 1900
_FARTHEST_EAST = timedelta(hours=13)


class _Series(Series):
    """The library applies exceptions and moved events, and `Rule` says when a series comes."""

    class RecurrenceRules(Series.RecurrenceRules):
        def create_rule_with_start(self, rule_string: str) -> Any:
            rule: Any = Rule(rule_string, read_moment(self.start))
            rule.until = None  # The rule applies its own end.
            return rule


def read_calendar(path: str, zone: tzinfo | None, default_zone: tzinfo | None) -> Occurrences:
    """Whole days, and times without a zone, are in `zone`, the calendar's own, or `default_zone`."""
    try:
        return _events_of(Path(path).read_bytes(), zone, default_zone)
    except OSError as error:
        raise ValueError(f"can't read the calendar {path}: {error.strerror}") from None
    except Exception as error:  # The libraries raise many kinds.
        raise ValueError(f"the calendar {path} can't be used: {str(error)[:300]}") from None


@lru_cache(maxsize=32)
def _events_of(data: bytes, zone: tzinfo | None, default_zone: tzinfo | None) -> Occurrences:
    calendars = _parse(data)
    queries = [_query(calendar, zone, default_zone) for calendar in calendars]
    if not any(event.end != event.start for calendar in calendars for event in calendar.events):
        raise ValueError("it has no events that last any time")

    def between(since: datetime, until: datetime) -> Iterator[Span]:
        for query, its_zone in queries:
            for event in query.between(since - ZONE_MARGIN, until + ZONE_MARGIN):
                if str(event.get("STATUS", "")).upper() != "CANCELLED":
                    yield span_of(*(placed(read_moment(end), its_zone) for end in (event.start, event.end)))

    return between


def _parse(data: bytes) -> list[Any]:
    if b"BEGIN:VCALENDAR" not in data.upper():
        raise ValueError("it doesn't start with BEGIN:VCALENDAR, or isn't saved as UTF-8")
    # The library keeps the first definition of each TZID that it meets, until it is reset.
    tzp.use_default()
    calendars = icalendar.Calendar.from_ical(data, multiple=True)
    # It returns the calendars that are complete, and says nothing of the rest.
    if not calendars or not data.upper().rstrip().endswith(b"\nEND:VCALENDAR"):
        raise ValueError("it doesn't end with the line END:VCALENDAR, so it may have been cut short")
    offsets: dict[str, set[str]] = {}
    for definition in (each for calendar in calendars for each in calendar.timezones):
        own = {str(part.get("TZOFFSETTO")) for part in definition.subcomponents}
        if not offsets.setdefault(definition.tz_name, own) & own:
            raise ValueError(f"it defines the time zone {definition.tz_name!r} in two ways")
    return calendars


def _query(
    calendar: Any, zone: tzinfo | None, default_zone: tzinfo | None
) -> tuple[CalendarQuery, tzinfo | None]:
    if (own := calendar.pop("X-WR-TIMEZONE", None)) and not zone:
        zone = tzp.timezone(str(own)) or read_zone(str(own))
    zone = zone or default_zone
    for number, event in enumerate(calendar.events):
        try:
            _check(event)
            for rule in _values(event, "RRULE"):
                _place_end(rule, event["DTSTART"].dt, zone)
                Rule(rule.to_ical().decode(), read_moment(event["DTSTART"].dt))
        except ValueError as error:
            raise ValueError(f"event {str(event.get('SUMMARY', number + 1))!r}: {error}") from None
    return CalendarQuery(calendar, components=[ComponentsWithName("VEVENT", series=_Series)]), zone


def _values(event: Any, name: str) -> list[Any]:
    found = event.get(name, [])
    return found if isinstance(found, list) else [found]


def _place_end(rule: Any, start: date, zone: tzinfo | None) -> None:
    """An event without a zone needs its rule's end on the local clock, though programs write it in UTC."""
    (until,) = rule.get("UNTIL", [None])
    if not getattr(until, "tzinfo", None) or getattr(start, "tzinfo", None) or until.year > LAST_YEAR:
        return
    if not isinstance(start, datetime) and until.minute % 15 == until.second == 0:
        # Exchange writes the last day's midnight, in a zone that the event doesn't name.
        rule["UNTIL"] = [(until + _FARTHEST_EAST).date()]
    else:
        rule["UNTIL"] = [until.astimezone(zone or UTC).replace(tzinfo=None)]


def _check(event: Any) -> None:
    """The libraries pass over much that is wrong, which would leave a period out or move it."""
    for name, cause in event.errors:
        if name is None or name.upper() in _OF_TIME:
            raise ValueError(cause)
    if "DTSTART" not in event:
        raise ValueError("it has no DTSTART")
    for name in _OF_TIME & set(event):
        for value in _values(event, name):
            if name in _SINGLE and value is not event[name]:
                raise ValueError(f"it has {name} twice")
            moment, zone = getattr(value, "dt", None), value.params.get("TZID")
            if isinstance(moment, date) and not _FIRST_YEAR <= moment.year <= LAST_YEAR:
                raise ValueError(f"its {name} is outside the years {_FIRST_YEAR} to {LAST_YEAR}")
            if zone and isinstance(moment, datetime) and not moment.tzinfo:
                raise ValueError(f"its time zone {zone!r} is not known")
    if "DTEND" in event:
        start, end = (placed(read_moment(event[name].dt), None) for name in ("DTSTART", "DTEND"))
        if end < start:
            raise ValueError("it ends before it starts")
        # Some programs write a single day as ending on that day.
        if end == start and not isinstance(event["DTEND"].dt, datetime):
            del event["DTEND"]
    if "DURATION" in event and event["DURATION"].dt < timedelta():
        raise ValueError("it ends before it starts")
