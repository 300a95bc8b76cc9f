"""Which columns hold times."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.mapping.paths import Path
from chasm_stream.feeds.spellings.dates import date_or_none, is_time_of_day, looks_like_clock
from chasm_stream.feeds.times import NO_TIME, SECOND
from chasm_stream.files.choosing.columns import Column
from chasm_stream.files.choosing.time_column import clock_digits
from chasm_stream.files.options import Unreadable

_TIME_NAMES = {"time", "timestamp", "ts", "date", "datetime", "epoch"}
_TIME_WORDS = _TIME_NAMES | {"t", "at", "sec", "secs", "seconds", "millis", "elapsed", "uptime", "unix"}
_TIME_WORDS |= {"zeit", "datum", "clock", "stamp"}
_CLOCK_WORDS = {"time", "clock", "hour", "hr", "hhmm", "hhmmss", "zeit", "uhrzeit", "heure", "hora", "ora"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_YEAR_2001, _YEAR_2096 = 1e9, 4e9
_DAY = 86_400
_UNITS = (1e-9, 1e-6, 1e-3, 1, 60, 3600, _DAY, 365.25 * _DAY)


def find_time(columns: Sequence[Column], has_header: bool, time_format: str | None) -> Column | None:
    """A column of dates, else one of numbers whose name or steady climb says that it is the time."""
    columns = [column for column in columns if column.share_missing < 0.5]
    dates = [column for column in columns if _holds_dates(column, has_header)]
    if time_format and "%" in time_format:
        dates = [column for column in columns if _fits(column, time_format)]
        if not dates:
            raise Unreadable(f"no column has times like --time-format {quoted(time_format)}")
    numeric = [column for column in columns if column.is_numeric and len(column.finite)]
    epochs = [column for column in numeric if _is_epoch(column) and _goes_one_way(column)]
    if dates:
        date = max(
            dates, key=lambda c: (len(set(c.filled)) > 1, _standing(c), _is_called_time(c), _has_clock(c))
        )
        finer = [c for c in epochs if _is_named_time(c) and len(set(c.filled)) > 2 * len(set(date.filled))]
        return finer[0] if finer and not time_format else date
    found = [column for column in numeric if _is_called_time(column)]
    found += [column for column in epochs if _is_named_time(column)]
    found += [
        column
        for column in numeric
        if (_is_named_time(column) and _one_way(column) > 0.95)
        or (column.index == 0 and not has_header and _one_way(column) > 0.95 and _ticks(column))
    ]
    found += [column for column in epochs if not has_header or len(column.words[-1]) < 3 or _ticks(column)]
    alike = [column for column in found if _is_epoch(column) == _is_epoch(found[0])]
    return max(alike, key=_standing, default=None)


def may_be_time(column: Column) -> bool:
    """Whether a column might hold the time after all. This is asked when no time column was found."""
    if len(set(column.filled)) < 10:
        return False
    if not column.is_numeric:
        return is_time(column, None) or _is_called_time(column)
    return (
        bool(len(column.finite)) and _is_epoch(column) and (_is_named_time(column) or _goes_one_way(column))
    )


def _standing(column: Column) -> tuple[bool, int]:
    """A message's own time is always there, and outside that of any one reading."""
    return column.share_missing < 0.05, -len(Path.parse(column.path).steps)


def find_clock(date: Column, columns: Sequence[Column]) -> Column | None:
    """The time of day that goes with a column of bare dates."""
    if not date.is_date or _has_clock(date):
        return None
    others = [column for column in columns if column is not date and column.share_missing < 0.5]
    clocks = [c for c in others if c.is_clock or (c.is_date and all(map(looks_like_clock, c.glance)))]
    if len(set(date.filled)) < len(date.filled):
        for column in (column for column in others if set(column.words) - {"utc"} <= _CLOCK_WORDS):
            digits = clock_digits(column)
            clocks += [column] * all(is_time_of_day(cell.zfill(digits)) for cell in column.glance)
    return clocks[0] if clocks else None


def find_calendar(columns: Sequence[Column]) -> list[Column]:
    """Columns for the year, the month, the day and so on."""
    named = {column.words[0]: column for column in columns if len(column.words) == 1 and column.is_whole}
    count = next((i for i, word in enumerate(_CALENDAR) if word not in named), len(_CALENDAR))
    return [named[word] for word in _CALENDAR[:count]] if count >= 3 else []


def is_time(column: Column, times: Ints | None) -> bool:
    """`times` are the rows' own, which a second time stays close to."""
    if column.is_clock or _holds_dates(column, True):
        return True
    if not column.is_numeric or not len(column.finite):
        return False
    if _is_named_time(column) and (_is_epoch(column) or _one_way(column) > 0.95):
        return True
    return times is not None and _keeps_pace(column, times)


def _keeps_pace(column: Column, times: Ints) -> bool:
    """Whether it counts time in some unit, from any start."""
    known = np.isfinite(column.numbers) & (times != NO_TIME)
    numbers, own = column.numbers[known], times[known] / SECOND
    if len(own) < 10 or not (spread := np.std(own)) or np.abs(numbers).max() > 1e20:
        return False
    if _is_epoch(column):
        # It may lag by a varying amount, as the time of receipt does, and change its unit on the way.
        seconds = numbers / 1000 ** (np.log10(np.maximum(numbers / _YEAR_2001, 1)) // 3)
        return bool(abs(seconds[0] - own[0]) < 400 * _DAY and np.std(seconds - own) < spread / 2)
    unit = min(_UNITS, key=lambda seconds: abs(np.std(numbers) * seconds - spread))
    return bool(np.std(numbers * unit - own) < spread / 200)


def _holds_dates(column: Column, has_header: bool) -> bool:
    if not column.is_date or column.is_clock:
        return False
    return not column.is_numeric or not has_header or _is_named_time(column) or _one_way(column) > 0.8


def _has_clock(column: Column) -> bool:
    dates = (date_or_none(c, "day-first") or date_or_none(c, "month-first") for c in column.glance)
    return ":" in "".join(column.glance) or any(date.time() != datetime.min.time() for date in dates if date)


def _fits(column: Column, pattern: str) -> bool:
    try:
        return bool(column.filled and datetime.strptime(column.filled[0], pattern))
    except ValueError:
        return False


def _is_called_time(column: Column) -> bool:
    return "".join(column.words) in _TIME_NAMES


def _is_named_time(column: Column) -> bool:
    return bool(_TIME_WORDS.intersection(column.words))


def _one_way(column: Column) -> float:
    """The share of its moves that go in their usual direction."""
    steps = column.steps_between_neighbours()
    moves = steps[steps != 0]
    return float(max((moves > 0).mean(), (moves < 0).mean())) if len(moves) else 0.0


def _goes_one_way(column: Column) -> bool:
    """Whether it moves one way from row to row or, where several streams take turns, on the whole."""
    ranks = np.argsort(column.finite, kind="stable")
    has_a_trend = len(set(column.filled)) > 10 and abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > 0.99
    return bool(_one_way(column) > 0.8 or has_a_trend)


def _epoch_scale(column: Column) -> float:
    middle = column.finite[len(column.finite) // 2]
    return next((scale for scale in (1, 1e3, 1e6, 1e9) if _YEAR_2001 < middle / scale < _YEAR_2096), 0)


def _is_epoch(column: Column) -> bool:
    return _epoch_scale(column) > 0


def _ticks(column: Column) -> bool:
    """Whether it moves in even steps, and is not just the row's number."""
    steps = np.abs(column.steps_between_neighbours())
    usual = np.median(steps[steps > 0])
    is_even = (np.abs(steps[steps > 0] - usual) < usual / 2).mean() > 0.9
    return bool(is_even and (_is_epoch(column) or not (usual == 1 and column.is_whole)))
