"""What a sample shows about each column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from chasm_stream.feeds.events import Flags, Floats
from chasm_stream.feeds.mapping.encoded import packed_vector
from chasm_stream.feeds.mapping.paths import Path
from chasm_stream.feeds.spellings.dates import looks_like_clock, looks_like_date
from chasm_stream.feeds.spellings.missing import Markers
from chasm_stream.feeds.spellings.numbers import looks_like_number, shown_style
from chasm_stream.feeds.spellings.units import unit_ratio

# Enough cells to tell a column's kind, where looking at all would be slow on a wide table.
_GLANCE = 60
# A longer list of numbers is one vector, and not so many columns to choose among.
LONGEST_LIST = 128


class Column:
    """`name` is for people, and `path` for settings."""

    def __init__(
        self, index: int, name: str, path: str, cells: Sequence[str], rows: list[int], markers: Markers
    ) -> None:
        self.index, self.name, self.path, self.rows = index, name, path, rows
        self.cells = markers.emptied(list(map(str.strip, cells)))
        self.filled = list(filter(None, self.cells))
        self.share_missing = 1 - len(self.filled) / max(len(self.cells), 1)
        self.glance = self.filled[:: len(self.filled) // _GLANCE + 1]
        self._markers = markers
        # Most columns are plain numbers, which need no closer look.
        self._is_plain = _are_plain(self.glance)
        self.is_numeric = self._is_plain or self._share(looks_like_number) > 0.5
        self.style = shown_style(self.glance[:3] if self._is_plain else self.glance)
        if self.style.unit and unit_ratio("", self.style.unit):
            # Among 1.2K and 3.4K, a 950 that the glance missed would count as thousands.
            self.style = replace(self.style, unit=shown_style(set(self.filled)).unit)
        if not self.is_numeric:
            self.style = replace(self.style, decimal=None)
        elif self.style.decimal is None and re.search("[.,]", "".join(self.filled)):
            self.style = replace(self.style, decimal=shown_style(set(self.filled)).decimal)

    @cached_property
    def last_name(self) -> str:
        return Path.parse(self.path).last_name

    @cached_property
    def words(self) -> list[str]:
        """The last name's words in lower case: `deviceId` and `tags.Device ID` are both device, id."""
        name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.last_name)
        return re.findall(r"[^\W_]+", name.lower()) or [""]

    @cached_property
    def is_date(self) -> bool:
        if self.is_numeric:
            has_the_digits = all(cell[:8].isdigit() and len(cell) >= 8 for cell in self.glance[:3])
            return (has_the_digits or not self._is_plain) and self._share(looks_like_date) > 0.95
        return self._share(looks_like_date) > 0.5

    @cached_property
    def is_clock(self) -> bool:
        """A cell such as 10.11.12 could be either, so it takes one that is no date."""
        if self._is_plain or self._share(looks_like_clock) <= 0.5:
            return False
        return self._share(looks_like_clock) > self._share(looks_like_date)

    @cached_property
    def vector_length(self) -> int:
        """The length of the vectors in the cells, or 0 if they hold none."""
        lengths = [0 if (v := packed_vector(cell)) is None else len(v) for cell in self.glance[::12]]
        return sorted(lengths)[len(lengths) // 2] if lengths and not self._is_plain else 0

    @property
    def is_decorated(self) -> bool:
        """Whether its numbers have units or commas, which a worker must be told."""
        return self.is_numeric and not self._is_plain and bool(self.style.unit or "," in "".join(self.glance))

    @cached_property
    def has_mixed_units(self) -> bool:
        if self._is_plain:
            return False
        others = [cell for cell in self.glance if not self.style.ratio(shown_style([cell]).unit)]
        return len(others) > max(len(self.glance) / 10, 1)

    @cached_property
    def numbers(self) -> Floats:
        """The cells as numbers, with NaN for any that isn't one."""
        style = replace(self.style, decimal=self.style.decimal or ".")
        return self._markers.blanked(style.read_leniently(self.cells))

    @cached_property
    def finite(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and bool((self.finite % 1 == 0).all())

    @cached_property
    def has_some_numbers(self) -> bool:
        """This is true even if a word stands for most readings, or if only some keys send numbers."""
        distinct = set(self.filled)
        if self.is_numeric or self.is_date or self.is_clock or not self._share(looks_like_number):
            return self.is_numeric
        return 2 * sum(map(looks_like_number, distinct)) > max(len(distinct), 10)

    @cached_property
    def neighbours(self) -> Flags:
        """Whether each row but the first follows the one before it in the file."""
        return np.diff(self.rows) <= 1

    def steps_between_neighbours(self) -> Floats:
        steps: Floats = np.diff(self.numbers)[self.neighbours]
        return steps[np.isfinite(steps)]

    def _share(self, test: Callable[[str], bool]) -> float:
        return sum(map(test, self.glance)) / max(len(self.glance), 1)


# Gives the columns that a setting's text names. It is also told the option, for an error.
Find = Callable[[str, str], list[Column]]


def agree_on_decimal_marks(columns: Sequence[Column], stated: str | None, likely: str | None) -> None:
    """A column that doesn't show its decimal mark takes that of the others, else the likely one."""
    shown = {column.style.decimal for column in columns} - {None}
    for column in columns:
        mark = stated or column.style.decimal or (next(iter(shown)) if len(shown) == 1 else None)
        if mark is None and column.is_numeric:
            mark = "." if any("." in cell for cell in column.filled) else likely
        column.style = replace(column.style, decimal=mark)


def _are_plain(cells: Sequence[str]) -> bool:
    try:
        return bool(list(map(float, cells))) and "_" not in "".join(cells)
    except ValueError:
        return False
