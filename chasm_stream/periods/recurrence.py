"""Periods that come again by an iCalendar rule (RFC 5545), at the same time on the local clock.

dateutil walks a rule from its start, and searches until the year 9999 for one that never comes. So it is
asked only which days of a year match. INTERVAL, BYSETPOS, COUNT and UNTIL are applied here, which makes
the work proportional to the time that is asked about.
"""

import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import groupby, islice, product
from typing import cast

from dateutil.rrule import rrule, rrulestr

from chasm_stream.periods.moments import LAST_YEAR, ZONE_MARGIN, Occurrences, Span, span_of

_FREQUENCIES = ("HOURLY", "DAILY", "WEEKLY", "MONTHLY", "YEARLY")
_HOW = f"give {', '.join(_FREQUENCIES).lower()}, or a rule such as FREQ=WEEKLY;BYDAY=SA,SU"
_WEEKDAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
_DAY_PARTS = ("BYWEEKNO", "BYYEARDAY", "BYMONTHDAY", "BYDAY")
_RANGES = {
    "BYSECOND": (0, 59),
    "BYMINUTE": (0, 59),
    "BYHOUR": (0, 23),
    "BYMONTH": (1, 12),
    "BYMONTHDAY": (-31, 31),
    "BYYEARDAY": (-366, 366),
    "BYWEEKNO": (-53, 53),
    "BYSETPOS": (-366, 366),
}
_PARTS = {*_RANGES, "FREQ", "INTERVAL", "COUNT", "UNTIL", "BYDAY", "WKST"}
_MOST_A_DAY, _LARGEST_COUNT = 96, 100_000
# A given weekday falls on 29 February at least once in so many years.
_YEARS_OF_A_CYCLE = 40


class Rule:
    """The starts of a recurrence, in the zone of its first. Raises ValueError."""

    def __init__(self, written: str, start: datetime) -> None:
        self._zone, self._start = start.tzinfo, start.replace(tzinfo=None)
        text = written.strip().upper().removeprefix("RRULE:").rstrip(";")
        try:
            self._read(f"FREQ={text}" if text in _FREQUENCIES else text)
        except (ValueError, TypeError, LookupError):
            raise ValueError(f"repeat {written!r} can't be read; {_HOW}") from None
        if self._frequency not in _FREQUENCIES or self._interval < 1 or len(self._times) > _MOST_A_DAY:
            raise ValueError(
                f"{written!r} comes too often; the shortest step is an hour, with {_MOST_A_DAY} starts a day"
            )
        if self._count > _LARGEST_COUNT:
            raise ValueError(f"{written!r} has a COUNT above {_LARGEST_COUNT:,}; give UNTIL, or no end")
        self._check_ordinals(written)
        if self._count > 0:
            starts = islice(self._walk(self._start, datetime(LAST_YEAR, 1, 1)), self._count)
            self._last = max(starts, default=self._start)

    def between(self, since: datetime, until: datetime, inc: bool = True) -> Iterator[datetime]:
        """Both ends are included. The signature is dateutil's, which the calendar library calls."""
        for start in self._walk(self._local(since), self._local(until)):
            yield start.replace(tzinfo=self._zone)

    def ever_comes(self) -> bool:
        years = _YEARS_OF_A_CYCLE * (self._interval if self._frequency == "YEARLY" else 1)
        return any(self._walk(self._start, datetime(min(self._start.year + years, LAST_YEAR), 12, 31)))

    def _read(self, text: str) -> None:
        parts = dict(part.split("=") for part in text.split(";"))
        self._frequency, self._interval = parts["FREQ"], int(parts.get("INTERVAL", 1))
        if parts.keys() - _PARTS or self._frequency not in (*_FREQUENCIES, "MINUTELY", "SECONDLY"):
            raise ValueError
        numbers = {name: set(map(int, parts[name].split(","))) for name in _RANGES.keys() & parts.keys()}
        for name, values in numbers.items():
            low, high = _RANGES[name]
            if min(values) < low or max(values) > high or (low < 0 and 0 in values):
                raise ValueError
        start = self._start
        hours = numbers.get("BYHOUR", range(24) if self._frequency == "HOURLY" else [start.hour])
        minutes, seconds = numbers.get("BYMINUTE", [start.minute]), numbers.get("BYSECOND", [start.second])
        self._times = sorted(time(*fields) for fields in product(hours, minutes, seconds))
        self._positions = numbers.get("BYSETPOS", set())
        self._week_start = _WEEKDAYS.index(parts.get("WKST", "MO"))
        self._count = int(parts.get("COUNT", 0))
        self._last = self._read_until(parts["UNTIL"]) if "UNTIL" in parts else datetime.max
        self._day_filter = self._read_days(parts)
        day_parts = ";".join(f"{name}={value}" for name, value in self._day_filter.items())
        self._one_year = cast(rrule, rrulestr(f"FREQ=YEARLY;INTERVAL=10000;{day_parts}", dtstart=start))

    def _read_until(self, text: str) -> datetime:
        """A date includes the whole of that day."""
        moment = datetime.fromisoformat(text)
        if moment.year > LAST_YEAR:
            return datetime.max
        return self._local(moment) if "T" in text else datetime.combine(moment, time.max)

    def _read_days(self, parts: dict[str, str]) -> dict[str, str]:
        """The parts of a yearly rule that gives the same days."""
        start, frequency = self._start, self._frequency
        days = {name: parts[name] for name in (*_DAY_PARTS, "BYMONTH", "WKST") if name in parts}
        if not days.keys() & _DAY_PARTS:
            if frequency == "YEARLY":
                days.setdefault("BYMONTH", str(start.month))
            if frequency in ("YEARLY", "MONTHLY"):
                days["BYMONTHDAY"] = str(start.day)
            else:
                days["BYDAY"] = _WEEKDAYS[start.weekday()] if frequency == "WEEKLY" else ",".join(_WEEKDAYS)
        if frequency != "YEARLY":
            # With months named, "the second Monday" counts within each month.
            days.setdefault("BYMONTH", ",".join(map(str, range(1, 13))))
        return days

    def _check_ordinals(self, written: str) -> None:
        most = 53 if "BYMONTH" not in self._day_filter else 5
        for ordinal in re.findall(r"\d+", self._day_filter.get("BYDAY", "")):
            if int(ordinal) > most or self._frequency not in ("MONTHLY", "YEARLY"):
                raise ValueError(f"{written!r} asks for a weekday's occurrence {ordinal}, which never comes")

    def _local(self, moment: datetime) -> datetime:
        return (moment.astimezone(self._zone) if moment.tzinfo and self._zone else moment).replace(
            tzinfo=None
        )

    def _walk(self, since: datetime, until: datetime) -> Iterator[datetime]:
        since, until = max(since, self._start), min(until, self._last)
        if since > until:
            return
        # BYSETPOS counts within a whole step of the rule, which may reach beyond what is asked for.
        reach = timedelta(days={"YEARLY": 366, "MONTHLY": 31}.get(self._frequency, 7) * bool(self._positions))
        days = self._days((since - reach).date(), (until + reach).date())
        candidates = (datetime.combine(day, clock) for day in days for clock in self._times)
        first_step = self._step_of(self._start)
        for step, members in groupby(candidates, self._step_of):
            if (step - first_step) % self._interval == 0:
                yield from (start for start in self._chosen(list(members)) if since <= start <= until)

    def _days(self, first: date, last: date) -> Iterator[date]:
        for year in range(first.year, last.year + 1):
            days = map(datetime.date, self._one_year.replace(dtstart=datetime(year, 1, 1)))
            yield from (day for day in days if first <= day <= last)

    def _step_of(self, moment: datetime) -> int:
        match self._frequency:
            case "YEARLY":
                return moment.year
            case "MONTHLY":
                return 12 * moment.year + moment.month
            case "WEEKLY":
                return (moment.toordinal() - 1 - self._week_start) // 7
            case "DAILY":
                return moment.toordinal()
        return 24 * moment.toordinal() + moment.hour

    def _chosen(self, starts: list[datetime]) -> list[datetime]:
        if not self._positions:
            return starts
        return [start for at, start in enumerate(starts) if {at + 1, at - len(starts)} & self._positions]


def recurring(start: datetime, end: datetime, written: str) -> Occurrences:
    rule = Rule(written, start)
    if not rule.ever_comes():
        raise ValueError(f"repeat {written!r} never comes, from {start.isoformat()} on")
    length = end.astimezone(start.tzinfo) - start  # Within one zone, Python subtracts by the local clock.

    def between(since: datetime, until: datetime) -> Iterator[Span]:
        for begins in rule.between(since - length - ZONE_MARGIN, until + ZONE_MARGIN):
            yield span_of(begins, begins + length)

    return between
