"""An expected period as a setting gives it."""

import difflib
from datetime import UTC, datetime
from typing import Annotated, Any, Self

import yaml
from pydantic import PlainSerializer, PlainValidator

from chasm_stream.periods.moments import Occurrences, placed, read_moment, read_zone

_MEMBERS = ("from", "until", "keys", "repeat", "zone", "calendar", "note")


class Period:
    """Either `from` and `until`, which may `repeat`, or the events of a `calendar`. Raises ValueError."""

    def __init__(self, written: dict[str, Any]) -> None:
        for name in written.keys() - set(_MEMBERS):
            close = difflib.get_close_matches(str(name), _MEMBERS, n=1)
            hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(_MEMBERS)}"
            raise ValueError(f"a period has no {name!r}; {hint}")
        self.written = {name: value for name, value in written.items() if value is not None}
        self.keys = self._read_keys()
        self._zone = read_zone(str(self.written["zone"])) if "zone" in self.written else None
        self._calendar = ""
        if "calendar" in self.written:
            self._read_calendar()
        else:
            self._read_times()
        self.occurrences()

    @classmethod
    def of(cls, given: object) -> Self:
        if isinstance(given, cls):
            return given
        if isinstance(given, dict):
            return cls(given)
        ends = given.split("/") if isinstance(given, str) else given
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise ValueError(f"write {given!r} as FROM/UNTIL, such as 2025-12-24T18:00Z/2025-12-27T06:00Z")
        return cls({"from": ends[0], "until": ends[1]})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Period) and self.written == other.written

    def __hash__(self) -> int:
        return hash(repr(self.written))

    def span(self) -> tuple[datetime, datetime]:
        """The first, of a period that has no calendar."""
        start, end = (placed(read_moment(self.written[name]), self._zone) for name in ("from", "until"))
        return start.astimezone(self._zone or start.tzinfo), end

    def occurrences(self) -> Occurrences:
        """Their libraries are loaded only when they are needed."""
        if self._calendar:
            from chasm_stream.periods.calendars import events_of

            return events_of(self._calendar, self.written["calendar"], self._zone)
        if "repeat" in self.written:
            from chasm_stream.periods.recurrence import recurring

            return recurring(*self.span(), str(self.written["repeat"]))
        once = iter([self.span()])
        return lambda _: once

    def _read_keys(self) -> tuple[str, ...]:
        """None at all stand for every key."""
        if (given := self.written.get("keys")) is None:
            return ()
        patterns = given if isinstance(given, list | tuple) else [given]
        if not patterns or not all(type(each) in (str, int) and each != "" for each in patterns):
            raise ValueError("keys: give a pattern such as pump-*, or a list of them")
        self.written["keys"] = list(map(str, patterns))
        return tuple(self.written["keys"])

    def _read_calendar(self) -> None:
        from chasm_stream.periods.calendars import read_calendar

        if self.written.keys() & {"from", "until", "repeat"}:
            raise ValueError("a period has either a calendar, or from and until")
        self.written["calendar"] = path = str(self.written["calendar"])
        self._calendar = read_calendar(path) or " "

    def _read_times(self) -> None:
        for name in "from", "until":
            if name not in self.written:
                raise ValueError(f"a period needs from and until, or a calendar, and one has no {name}")
            moment = read_moment(self.written[name])
            if not 1700 <= moment.year < 2250:
                raise ValueError(f"{moment.isoformat()} is outside the years 1700 to 2249")
            self.written[name] = moment.isoformat()
        start, end = (each.astimezone(UTC) for each in self.span())
        if end <= start:
            when = "before it starts" if end < start else "as it starts"
            raise ValueError(f"the period {self.written['from']}/{self.written['until']} ends {when}")


def _read_periods(given: object) -> tuple[Period, ...]:
    if isinstance(given, str) and given.lstrip().startswith(("[", "{")):
        try:
            given = yaml.safe_load(given)
        except (yaml.YAMLError, ValueError):
            raise ValueError("give FROM/UNTIL, or a list in YAML or JSON") from None
    elif isinstance(given, str):
        return tuple(map(Period.of, given.split(",")))
    periods: list[Period] = []
    for each in given if isinstance(given, list | tuple) else [given]:
        periods += _read_periods(each) if isinstance(each, str) else [Period.of(each)]
    return tuple(periods)


def _write_periods(periods: tuple[Period, ...]) -> list[dict[str, Any]]:
    return [period.written for period in periods]


Periods = Annotated[tuple[Period, ...], PlainValidator(_read_periods), PlainSerializer(_write_periods)]
