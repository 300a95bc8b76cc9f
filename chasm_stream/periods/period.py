"""An expected period as a setting gives it."""

import difflib
from datetime import tzinfo
from typing import Annotated, Any, Self

import yaml
from pydantic import PlainSerializer, PlainValidator

from chasm_stream.periods.moments import (
    FIRST_YEAR,
    LAST_YEAR,
    Occurrences,
    Span,
    placed,
    read_moment,
    read_zone,
    span_of,
)

_MEMBERS = ("from", "until", "keys", "repeat", "zone", "calendar", "outside", "accept", "note")


class Period:
    """`from` and `until`, which may `repeat`, a `calendar`'s events, or the time `outside` an exchange.

    Raises ValueError.
    """

    def __init__(self, written: dict[str, Any], default_zone: tzinfo | None = None) -> None:
        for name in written.keys() - set(_MEMBERS):
            close = difflib.get_close_matches(str(name), _MEMBERS, n=1)
            hint = f"did you mean {close[0]}?" if close else f"it has {', '.join(_MEMBERS)}"
            raise ValueError(f"a period has no {name!r}; {hint}")
        self.written = {name: value for name, value in written.items() if value is not None}
        self.keys = self._read_keys()
        self.accepts = self.written.get("accept", False)
        if not isinstance(self.accepts, bool):
            raise ValueError(f"accept is true or false, not {self.accepts!r}")
        self._zone = read_zone(str(self.written["zone"])) if "zone" in self.written else None
        self._default_zone = default_zone
        self.occurrences = self._read_occurrences()  # None for a period that comes once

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

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any], tzinfo | None]]:
        return type(self), (self.written, self._default_zone)

    def span(self) -> Span:
        """The first, of a period that has `from` and `until`."""
        return span_of(*self._local_span())

    def _local_span(self) -> Span:
        zone = self._zone or self._default_zone
        start, end = (placed(read_moment(self.written[name]), zone) for name in ("from", "until"))
        return start.astimezone(self._zone or start.tzinfo), end

    def _read_occurrences(self) -> Occurrences | None:
        """Each library is loaded only when it is needed."""
        written = self.written
        sorts = {"calendar", "outside"} & written.keys()
        if len(sorts) + bool({"from", "until", "repeat"} & written.keys()) > 1:
            raise ValueError("a period has either a calendar, or outside, or from and until")
        if "calendar" in written:
            from chasm_stream.periods.calendars import read_calendar

            written["calendar"] = str(written["calendar"])
            return read_calendar(written["calendar"], self._zone, self._default_zone)
        if "outside" in written:
            from chasm_stream.periods.exchanges import closed_hours

            if self._zone:
                raise ValueError("a period with outside has no zone, since the exchange has its own")
            return closed_hours(str(written["outside"]))
        self._read_times()
        if "repeat" in written:
            from chasm_stream.periods.recurrence import recurring

            return recurring(*self._local_span(), str(written["repeat"]))
        return None

    def _read_keys(self) -> tuple[str, ...]:
        """A period without patterns applies to every key."""
        if (given := self.written.get("keys")) is None:
            return ()
        patterns = given if isinstance(given, list | tuple) else [given]
        if not patterns or not all(type(each) in (str, int) and each != "" for each in patterns):
            raise ValueError("keys: give a pattern such as pump-*, or a list of them")
        self.written["keys"] = list(map(str, patterns))
        return tuple(self.written["keys"])

    def _read_times(self) -> None:
        for name in "from", "until":
            if name not in self.written:
                raise ValueError(
                    f"a period needs from and until, a calendar or outside, and one has no {name}"
                )
            moment = read_moment(self.written[name])
            if not FIRST_YEAR <= moment.year <= LAST_YEAR:
                raise ValueError(f"{moment.isoformat()} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
            self.written[name] = moment.isoformat()
        start, end = self.span()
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
