"""How to read the column, or the columns, that hold the time."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from chasm_stream.feeds.errors import BadMessage, quoted
from chasm_stream.feeds.events import Ints
from chasm_stream.feeds.mapping.message import TIME_JOINER
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.spellings.dates import looks_like_date
from chasm_stream.feeds.spellings.numbers import NumberStyle
from chasm_stream.feeds.times import NANOSECONDS, NO_TIME, TimeReader
from chasm_stream.files.choosing.columns import Column, Find
from chasm_stream.files.choosing.date_order import choose_order
from chasm_stream.files.options import Unreadable

ISO = "ISO 8601"
# Python takes 20240313_1800 for a number, and the end of 2024-03-13 18-00 for an offset.
_MISREAD = re.compile(r"^[0-9]+_|^.{11}[0-9]{2}-[^:]*$")
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)
_DAYS_AT_2000, _DAYS_AT_2040 = 36_526, 51_136  # as spreadsheets count
_CALENDAR_PATTERNS = ("%Y", "%m", "%d", "%H", "%M", "%S")


@dataclass(frozen=True)
class TimeColumn:
    columns: Sequence[Column]
    reading: str  # for a person
    reader: TimeReader
    # Only tables need this. It turns a row's cells into something that a message could hold.
    convert: Callable[..., object] | None = None

    @property
    def name(self) -> str:
        return " and ".join(column.name for column in self.columns)

    @property
    def settings(self) -> dict[str, Any]:
        path = TIME_JOINER.join(column.path for column in self.columns)
        return {"time": path, "time_unit": self.reader.unit, "time_format": self.reader.format}

    @property
    def is_local(self) -> bool:
        """Whether the times name no zone, so that `time_zone` would move them."""
        here, there = (replace(self, reader=self.reader._replace(zone=zone)) for zone in ("UTC", "UTC+1"))
        return bool((here.of_sample(slice(20)) != there.of_sample(slice(20))).any())

    def read_all(self, columns: Sequence[Sequence[str]]) -> tuple[Ints, Ints | None]:
        """Times and their repeats, from the cells of each of its columns. Raises BadMessage."""
        cells: Sequence[Any] = columns[0]
        try:
            if self.convert:
                cells = list(map(self.convert, *columns))
            elif len(columns) > 1:
                cells = list(map(" ".join, zip(*columns, strict=True)))
            return self.reader.read_all(cells)
        except (ValueError, OverflowError, BadMessage) as error:
            cause = str(error) if all(map(str.strip, columns[0])) else "the time is missing"
            raise BadMessage("bad_time", f"column {quoted(self.name)}: {cause}") from None

    def of_sample(self, rows: slice = slice(None)) -> Ints:
        columns = [column.cells[rows] for column in self.columns]
        try:
            return self.read_all(columns)[0]
        except BadMessage:
            if len(columns[0]) == 1:
                return np.array([NO_TIME])
        return np.concatenate([self.of_sample(slice(row, row + 1)) for row in range(len(columns[0]))])

    def check_zones(self) -> None:
        """Letters that settle no zone stop the command, since leaving their rows out would lose a season."""
        for i in np.flatnonzero(self.of_sample() == NO_TIME):
            try:
                self.read_all([[column.cells[i]] for column in self.columns])
            except BadMessage as error:
                if (cause := error.detail.replace("time_zone", "--time-zone")) != error.detail:
                    raise Unreadable(cause, self.columns[0].rows[i]) from None


def stated_time(find: Find, text: str) -> list[Column]:
    """One column, which may have the joiner in its name, or else several."""
    with suppress(Unreadable):
        if whole := find(text, "--time"):
            return whole[:1]
    return [column for part in text.split(TIME_JOINER) for column in find(part, "--time")[:1]]


def time_column(columns: Sequence[Column], settings: FeedSettings) -> TimeColumn:
    first, time_format = columns[0], settings.time_format
    reader = partial(TimeReader, settings.time_unit, zone=settings.time_zone)
    if time_format == "spreadsheet":
        return _spreadsheet_days(first, settings.time_zone)
    if time_format and "%" in time_format:
        return TimeColumn(columns, time_format, reader(time_format))
    if len(columns) > 2:
        return TimeColumn(columns, "parts of a date", reader(" ".join(_CALENDAR_PATTERNS[: len(columns)])))
    if first.is_clock and len(columns) == 1:
        return TimeColumn(columns, "time of day", reader("year-first"))
    if first.is_numeric and not first.is_date:
        return _numeric(first, settings.time_unit, settings.time_zone)
    if len(columns) == 1 and _is_iso(first):
        return TimeColumn(columns, ISO, reader())
    rows = [row for row, cell in zip(first.rows, first.cells, strict=True) if cell]
    order = time_format or choose_order(first.filled, rows)
    if order is None:
        cause = f"{quoted(first.filled[0])} in column {quoted(first.name)} is not a known kind of time"
        raise Unreadable(f"{cause}; describe it with --time-format, as in '%d.%m.%Y %H:%M'", rows[0])
    spelled_out = re.search(r"[^\W\d_]{3}", first.filled[0].partition(":")[0])
    convert = partial(_with_clock, digits=clock_digits(columns[1])) if len(columns) > 1 else None
    return TimeColumn(columns, "dates" if spelled_out else order.replace("-", " "), reader(order), convert)


def clock_digits(clock: Column) -> int:
    """A clock that was saved as a number has lost its zeros: 930 is 0930."""
    longest = max(map(len, clock.filled), default=0)
    return longest + longest % 2 if all(map(str.isdigit, clock.glance)) else 0


def _with_clock(date: str, clock: str, digits: int) -> str:
    if not clock.strip():
        raise ValueError("the time of day is missing")
    return f"{date.strip()} {clock.strip().zfill(digits)}"


def _numeric(column: Column, unit: str, zone: str | None) -> TimeColumn:
    middle = abs(float(np.median(column.finite))) if len(column.finite) else 0.0
    may_be_days = unit == "auto" and 20_000 < middle < 80_000
    if may_be_days and ("date" in column.words or _steps_in_days(column)):
        return _spreadsheet_days(column, zone)
    stated = column.style.unit or column.words[-1]
    if unit == "auto" and stated in NANOSECONDS:
        unit = stated
    if may_be_days and unit == "auto" and column.finite.min() > _DAYS_AT_2000 and middle < _DAYS_AT_2040:
        cause = f"{quoted(column.filled[0])} in column {quoted(column.name)} may be a date or seconds"
        raise Unreadable(f"{cause}; say which with --time-format spreadsheet or --time-unit s")
    fitting = next((name for name, scale in NANOSECONDS.items() if middle * scale < 9e18), "ns")
    reading = f"numbers in {fitting if unit == 'auto' else unit}; --time-unit sets another"
    reading += ", and --time-format spreadsheet reads them as days" if may_be_days else ""
    return TimeColumn(
        [column], reading, TimeReader(unit, None, zone), partial(_as_number, style=column.style)
    )


def _steps_in_days(column: Column) -> bool:
    """Whether its usual step is a round time as a part of a day, as 0.000694 is a minute."""
    steps = np.abs(column.steps_between_neighbours())
    return bool(steps.any() and np.isclose(np.median(steps[steps > 0]) * 86_400, _ROUND_SECONDS, 0.01).any())


def _spreadsheet_days(column: Column, zone: str | None) -> TimeColumn:
    reading = "spreadsheet days; --time-unit s reads them as seconds"
    return TimeColumn([column], reading, TimeReader("auto", "spreadsheet", zone), column.style.read)


def _as_number(cell: str, style: NumberStyle) -> float:
    # Nanoseconds are too many for a float.
    return int(cell) if cell.isdecimal() else style.read(cell)


def _is_iso(column: Column) -> bool:
    """Whether a worker reads it as it is. A few cells that are no dates at all don't count."""
    others = [cell for cell in column.filled if not _is_plain_time(cell)]
    is_mostly = not column.is_numeric and len(others) < len(column.filled) / 2
    return is_mostly and not any(map(looks_like_date, others))


def _is_plain_time(cell: str) -> bool:
    try:
        TimeReader().read(cell)
    except BadMessage:
        return False
    return not _MISREAD.search(cell)
