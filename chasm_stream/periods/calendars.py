"""The events of an iCalendar file, as periods."""

import codecs
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, tzinfo
from pathlib import Path
from typing import Any

from chasm_stream.extras import needs_extra
from chasm_stream.periods.moments import Occurrences, Span, placed, read_moment, read_zone
from chasm_stream.periods.recurrence import check_pace

with needs_extra("calendar", "Reading a calendar"):
    import icalendar
    import recurring_ical_events

_SINGLE = {"DTSTART", "DTEND", "DURATION", "RECURRENCE-ID"}
_OF_TIME = {*_SINGLE, "RRULE", "RDATE", "EXDATE"}
_EARLIEST, _LATEST_YEAR = datetime(1900, 1, 1, tzinfo=UTC), 2250
# The library takes a time without a zone for UTC when it selects events.
_MARGIN = timedelta(days=2)


def read_calendar(path: str) -> str:
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"can't read the calendar {path}: {error.strerror}") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only names and notes can be outside ASCII.
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def events_of(text: str, path: str, zone: tzinfo | None) -> Occurrences:
    """Whole days, and times without a zone, are in `zone`, or else in the calendar's own."""
    try:
        calendars = _calendars(text)
        queries = [_query(calendar, zone) for calendar in calendars]
        if not any(event.end != event.start for calendar in calendars for event in calendar.walk("VEVENT")):
            raise ValueError("it has no events that last any time")
    except Exception as error:  # the libraries raise many kinds
        raise ValueError(f"the calendar {path} can't be used: {str(error)[:300]}") from None
    reached = _EARLIEST

    def before(horizon: datetime) -> Iterator[Span]:
        nonlocal reached
        since, reached = reached, horizon
        for query, its_zone in queries:
            for event in query.between(since, horizon + _MARGIN):
                if str(event.get("STATUS", "")).upper() != "CANCELLED":
                    yield placed(read_moment(event.start), its_zone), placed(read_moment(event.end), its_zone)

    return before


def _calendars(text: str) -> list[Any]:
    text = "\r\n".join(line.rstrip() for line in text.strip().splitlines() if line.strip())
    if not text.upper().startswith("BEGIN:VCALENDAR"):
        raise ValueError("it doesn't start with BEGIN:VCALENDAR")
    if not text.upper().endswith("END:VCALENDAR"):
        raise ValueError("it doesn't end with END:VCALENDAR, so it may have been cut short")
    calendars: list[Any] = icalendar.Calendar.from_ical(text.encode(), multiple=True)
    return calendars


def _query(calendar: Any, zone: tzinfo | None) -> tuple[Any, tzinfo | None]:
    for number, event in enumerate(calendar.walk("VEVENT")):
        try:
            _check(event)
        except ValueError as error:
            raise ValueError(f"event {str(event.get('SUMMARY', number + 1))!r}: {error}") from None
    if own_zone := calendar.pop("X-WR-TIMEZONE", None):
        zone = zone or read_zone(str(own_zone))
    return recurring_ical_events.of(calendar), zone


def _check(event: Any) -> None:
    """The libraries pass over much that is wrong, which would leave a period out or move it."""
    for name, cause in event.errors:
        if name is None or name.upper() in _OF_TIME:
            raise ValueError(cause)
    if "DTSTART" not in event:
        raise ValueError("it has no DTSTART")
    for name in _OF_TIME & set(event):
        for value in event[name] if isinstance(event[name], list) else [event[name]]:
            if name == "RRULE":
                check_pace(value.to_ical().decode())
            if name in _SINGLE and value is not event[name]:
                raise ValueError(f"it has {name} twice")
            moment, zone = getattr(value, "dt", None), value.params.get("TZID")
            if isinstance(moment, date) and not _EARLIEST.year <= moment.year < _LATEST_YEAR:
                raise ValueError(f"its {name} is outside the years {_EARLIEST.year} to {_LATEST_YEAR - 1}")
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
