"""Numbers as spreadsheets write them: decimal commas, grouped thousands, currency signs, units.

Babel needs a locale, which a file doesn't name, and refuses `1 234,5`, `(12)`, `$12` and `12 °C`.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import isfinite, nan

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Floats
from chasm_stream.feeds.spellings.missing import is_missing
from chasm_stream.feeds.spellings.units import unit_ratio

_DECORATED = re.compile(
    r"(?P<before>[-+(]?(?P<currency>[$€£¥₹]?) ?[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,]|[ '’](?=[0-9]{3}))*)(?P<exponent>[eEdD][-+]?[0-9]+)?"
    r"(?P<after>[-)]?) ?(?P<unit>(?:[%‰°$€£¥₹]|[^\W\d_])[^\s,;:0-9]{0,7}(?:[23](?:/[^\W\d_]{1,4})?)?)?"
)
_MARKS = {
    ".": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(?:[, '’][0-9]{2,3})*[, '’][0-9]{3})(?:\.([0-9]*))?"),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(?:[. '’][0-9]{3})+)(?:,([0-9]*))?"),
}
_GROUPING = str.maketrans("", "", "., '’")


class AmbiguousNumber(ValueError):
    """A number such as 1,234, in a file that doesn't show which mark is the decimal one."""


@dataclass(frozen=True)
class NumberStyle:
    """How one column writes its numbers."""

    decimal: str | None = None
    unit: str = ""

    @staticmethod
    def like(example: str) -> "NumberStyle":
        """Make a style from a unit, or from a number as the column would write it, such as `1,5 kW`."""
        if looks_like_number(example):
            style = shown_style([example])
            return NumberStyle(style.decimal or ".", style.unit)
        return NumberStyle(".", unicodedata.normalize("NFKC", example))

    @property
    def example(self) -> str:
        """What `like` makes this style from."""
        return f"1,5 {self.unit}".strip() if self.decimal == "," else self.unit or "1.5"

    def read_all(self, cells: Sequence[str]) -> Floats:
        """Raises ValueError if any cell is not a number."""
        plain = cells
        if self.decimal == ",":
            # The swap makes a cell that has a point fail here, and so get a closer look.
            plain = "\n".join(cells).replace(".", "!").replace(",", ".").split("\n")
        if len(plain) == len(cells) and not self.unit:
            plain = [cell or "nan" for cell in plain] if "" in plain else plain
            try:
                return np.fromiter(map(float, plain), np.float64, len(cells))
            except ValueError:
                pass
        return np.fromiter(map(self.read, cells), np.float64, len(cells))

    def read_leniently(self, cells: Sequence[str]) -> Floats:
        """Read the cells, with NaN for any that is not a number."""
        try:
            return self.read_all(cells)
        except ValueError:
            numbers = dict.fromkeys(cells, nan)
        for cell in numbers:
            with suppress(ValueError):
                numbers[cell] = self.read(cell)
        return np.fromiter(map(numbers.__getitem__, cells), np.float64, len(cells))

    def read(self, cell: str) -> float:
        if is_missing(cell):
            return nan
        if self.decimal != "," or "." not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        match = _decorated(cell)
        if match and (ratio := self.ratio(_unit(match))):
            marks = [self.decimal] if self.decimal else list(_MARKS)
            readings = {reading for mark in marks if (reading := _reading(match, mark)) is not None}
            if len(readings) > 1:
                raise AmbiguousNumber(f"{quoted(cell)} could have a decimal comma or a thousands comma")
            if readings:
                number = readings.pop()
                # Exactly, so that 1.001 kW is the same number as 1001 W.
                return float(Fraction(repr(number)) * ratio) if ratio != 1 and isfinite(number) else number
        raise ValueError(f"{quoted(cell)} is not a number")

    def ratio(self, unit: str) -> Fraction | None:
        """What turns a number with this unit into one with the column's."""
        if unit == self.unit:
            return Fraction(1)
        return unit_ratio(unit, self.unit) or (None if unit else Fraction(1))


def looks_like_number(cell: str) -> bool:
    match = _decorated(cell)
    if match is None:
        return cell.strip().lstrip("+-").lower() in ("inf", "infinity")
    return any(_reading(match, mark) is not None for mark in _MARKS)


def shown_style(cells: Iterable[str]) -> NumberStyle:
    """The decimal mark that these cells prove, if any, and the unit that most of them carry."""
    marks: Counter[str] = Counter()
    units: Counter[str] = Counter()
    for match in filter(None, map(_decorated, cells)):
        possible = [mark for mark in _MARKS if _reading(match, mark) is not None]
        marks.update(possible if len(possible) == 1 else ())
        units[_unit(match)] += 1
    unit = max(units, key=units.__getitem__, default="")
    # The smallest prefix of a unit is taken, so that the choice doesn't depend on how long each lasts.
    ratios = {other: ratio for other in units if (ratio := unit_ratio(other, unit))}
    unit = min(ratios, key=ratios.__getitem__, default=unit)
    return NumberStyle(max(marks, key=marks.__getitem__, default=None), unit)


def _decorated(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return _DECORATED.fullmatch(cell.strip()) if len(cell) < 100 else None


def _unit(match: re.Match[str]) -> str:
    return match["currency"] + (match["unit"] or "")


def _reading(match: re.Match[str], decimal: str) -> float | None:
    parts = _MARKS[decimal].fullmatch(match["digits"])
    if not parts or ("(" in match["before"]) != (match["after"] == ")"):
        return None
    size = float(f"0{parts[1].translate(_GROUPING)}.{parts[2] or 0}e{(match['exponent'] or 'e0')[1:]}")
    return -size if "-" in match["before"] or match["after"] else size
