"""Event times, as nanoseconds since 1970 in UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from itertools import repeat
from math import floor
from operator import floordiv, itemgetter, sub
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.times import NO_TIME as NO_TIME
from chasm_stream.feeds.errors import BadMessage, quoted
from chasm_stream.feeds.spellings.dates import ORDERS, looks_like_clock, read_date
from chasm_stream.feeds.zones import UnknownZone, in_abbreviated_zone, in_utc, one_in_utc

_WITH_UNIT = re.compile(r"(\d++\.?\d*+) ?(s|ms|us|µs|ns)")

SECOND = 10**9
# The years 1685 to 2255, which leaves room in 64 bits to round down to any allowed interval.
TIME_LIMIT = 9 * 10**18
NANOSECONDS = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}

_SPREADSHEET_DAYS_AT_1970 = 25_569
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_NEITHER = "is neither ISO 8601 nor an epoch number; time_format reads other spellings"
_MICROSECOND = timedelta(microseconds=1)
_ZONE_LETTERS = re.compile(r"(?<=[0-9 ])(?:Z|UTC|[A-Z]{2,3}T)\b")
_NO_ZONES = ("OCT", "SAT", "SEPT")
_FIFTH_CHARACTER = itemgetter(slice(4, 5))


class TimeReader(NamedTuple):
    """Reads ISO 8601, dates and epoch numbers. A time that names no zone is in `zone`, or else in UTC.

    Beside each time it gives its repeat: how much later the wall clock shows it again, which is mostly 0.
    """

    unit: str = "auto"
    format: str | None = None
    zone: str | None = None

    def read(self, value: object) -> tuple[int, int]:
        try:
            time, is_local = _nanoseconds(self._as_stated(value), self.unit)
        except UnknownZone as error:
            raise BadMessage("bad_time", f"{quoted(value)} {error}") from None
        except (ValueError, OverflowError, re.error):
            cause = f"does not fit time_format {self.format}" if self.format else _NEITHER
            raise BadMessage("bad_time", f"{quoted(value)} {cause}") from None
        if abs(time) >= TIME_LIMIT:
            raise BadMessage("bad_time", f"{quoted(value)} is outside the years 1685 to 2255")
        return one_in_utc(time, self.zone) if is_local else (time, 0)

    def read_all(self, values: Sequence[Any]) -> tuple[NDArray[np.int64], NDArray[np.int64] | None]:
        try:
            times, are_local = (None, False) if self.format else _uniform_times(values, self.unit)
        except (ValueError, TypeError, OverflowError):
            times = None
        if times is None:
            times, repeats = np.array(list(map(self.read, values)), np.int64).reshape(-1, 2).T.copy()
            return times, repeats
        return in_utc(times, self.zone) if are_local else (times, None)

    def _as_stated(self, value: object) -> object:
        if not self.format or isinstance(value, date):
            return value
        text = str(value).strip()
        if self.format == "spreadsheet":
            days = float(text.replace(",", ".")) - _SPREADSHEET_DAYS_AT_1970
            return _NAIVE_EPOCH + timedelta(milliseconds=round(days * 86_400_000))
        if self.format not in ORDERS:
            return self._by_pattern(text, self.format)
        try:
            return read_date(text, self.format, self.zone)
        except ValueError:
            if looks_like_clock(text):
                return read_date(f"1970-01-01 {text}", self.format, self.zone)
            raise

    def _by_pattern(self, text: str, pattern: str) -> datetime:
        """strptime drops a zone's letters, and for %Z it knows only those of the machine's own zone."""
        letters = next((found for found in _ZONE_LETTERS.findall(text) if found not in _NO_ZONES), "")
        moment = datetime.strptime(text, pattern.replace("%Z", letters))
        return in_abbreviated_zone(moment, letters, self.zone) if letters and not moment.tzinfo else moment


def kafka_time(timestamp_ms: int) -> int:
    return timestamp_ms * 10**6 if 0 < timestamp_ms < TIME_LIMIT // 10**6 else NO_TIME


def kafka_times(timestamps_ms: Sequence[int]) -> NDArray[np.int64]:
    stamps = np.fromiter(timestamps_ms, np.int64, len(timestamps_ms))
    return np.where((stamps > 0) & (stamps < TIME_LIMIT // 10**6), stamps * 10**6, NO_TIME)


def time_text(time: int | None) -> str | None:
    """RFC 3339 in UTC, with as many groups of three decimals as the time needs."""
    if time is None or time == NO_TIME:
        return None
    seconds, fraction = divmod(time, SECOND)
    decimals = f".{fraction:09d}".removesuffix("000").removesuffix("000") if fraction else ""
    return f"{(_NAIVE_EPOCH + timedelta(seconds=seconds)).isoformat()}{decimals}Z"


def _nanoseconds(value: object, unit: str) -> tuple[int, bool]:
    """The time, and whether it is that of a wall clock."""
    if isinstance(value, str):
        if measured := _WITH_UNIT.fullmatch(value.strip()):
            value, unit = measured[1], measured[2].replace("µ", "u")
        value = _from_text(str(value).strip())
    if type(value) is int:
        return value * _scale(value, unit), False
    if type(value) is float:
        scale, whole = _scale(value, unit), floor(value)
        # A float near today's epoch holds no more than microseconds.
        return whole * scale + round((value - whole) * (scale // 1000)) * 1000, False
    if isinstance(value, datetime):
        return (value - (_EPOCH if value.tzinfo else _NAIVE_EPOCH)) // _MICROSECOND * 1000, not value.tzinfo
    if isinstance(value, date):
        return (value - _EPOCH.date()).days * 86_400 * SECOND, True
    raise ValueError(value)


def _from_text(text: str) -> object:
    if text[4:5] != "-":
        for number in int, float:
            try:
                return number(text)
            except ValueError:
                pass
    return datetime.fromisoformat(text.upper())


def _scale(number: float, unit: str) -> int:
    """By default, take the largest unit that keeps the time in range. That is right from May 1970 on."""
    if unit != "auto":
        return NANOSECONDS[unit]
    for scale in NANOSECONDS.values():
        if abs(number) < TIME_LIMIT // scale:
            return scale
    return 1


def _uniform_times(values: Sequence[Any], unit: str) -> tuple[NDArray[np.int64] | None, bool]:
    """The times of a column that has one type and one unit, else None; and whether they are local."""
    kinds, are_local = set(map(type, values)), False
    numbers: NDArray[Any]
    if kinds == {str} and set(map(_FIFTH_CHARACTER, values)) == {"-"}:
        moments = list(map(datetime.fromisoformat, values))
        are_local = not moments[0].tzinfo
        spans = map(sub, moments, repeat(_NAIVE_EPOCH if are_local else _EPOCH))
        numbers, unit = np.fromiter(map(floordiv, spans, repeat(_MICROSECOND)), np.int64, len(values)), "us"
    elif kinds in ({int}, {float}):
        numbers = np.fromiter(values, np.int64 if int in kinds else np.float64, len(values))
    else:
        return None, False
    return epoch_times(numbers, unit), are_local


def epoch_times(numbers: NDArray[Any], unit: str) -> NDArray[np.int64] | None:
    """The times of epoch numbers that all have one unit; None for any others."""
    least, most = numbers.min().item(), numbers.max().item()
    scale = _scale(most, unit)
    if not (least >= 0 and most < TIME_LIMIT // scale - 1 and _scale(least, unit) == scale):
        return None
    times: NDArray[np.int64] = numbers.astype(np.int64, copy=False) * scale
    if numbers.dtype == np.float64:
        times += np.rint(numbers % 1 * (scale // 1000)).astype(np.int64) * 1000
    return times
