"""A table's header, and its rows in batches."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
import orjson

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.reasons import Reject
from chasm_stream.files.choosing.time_column import TimeColumn
from chasm_stream.files.options import Unreadable, listed
from chasm_stream.files.source import Source

# How many cells of a typed table make a batch.
BATCH_CELLS = 1 << 17


@dataclass
class Rows:
    """Each column is an array, with two dimensions if its cells are vectors. Any cell can be had as text."""

    numbers: Ints
    columns: Sequence[Any]
    rejects: list[Reject] = field(default_factory=list)

    @classmethod
    def of_texts(cls, numbers: Sequence[int], rows: Sequence[Sequence[str]], width: int) -> Self:
        return cls(np.array(numbers, np.int64), list(np.array(rows, object).reshape(len(rows), width).T))

    def __len__(self) -> int:
        return len(self.numbers)

    def take(self, indices: Ints) -> Self:
        return type(self)(self.numbers[indices], [column[indices] for column in self.columns])

    def where(self, column: int, allowed: Container[str]) -> Self:
        return self.take(np.flatnonzero([cell.strip() in allowed for cell in self.texts(column)]))

    def items(self, indices: Ints) -> list[tuple[str, ...]]:
        """Whole rows, as text."""
        return list(zip(*map(self.take(indices).texts, range(len(self.columns))), strict=True))

    def texts(self, column: int) -> list[str]:
        cells = self.columns[column]
        if cells.dtype.kind == "O":
            return list(cells)
        if cells.dtype.kind == "f":
            cells = cells.astype(np.float64)
        elif cells.dtype.kind == "S":
            cells = np.char.decode(cells, "utf-8", "replace")
        if cells.ndim > 1:
            return [orjson.dumps(row).decode() for row in cells.tolist()]
        return list(map(str, cells if cells.dtype.kind == "M" else cells.tolist()))

    def filled(self, column: int) -> Ints:
        return np.flatnonzero(list(map(bool, self.texts(column))))

    def floats(self, column: int) -> Floats | None:
        """The same as reading the texts, but faster. None if they have to be read."""
        cells = self.columns[column]
        return cells.astype(np.float64) if cells.dtype.kind in "fiu" else None

    def times(self, time: TimeColumn) -> tuple[Ints, Ints | None] | None:
        """Read ISO 8601 times and epoch numbers quickly. Return None if the texts have to be read."""
        return None


class Table(Protocol):
    source: Source
    header: "Header"

    def batches(self, follow: bool) -> Iterator[Rows]: ...


@dataclass
class Header:
    """Finds a column by exact name or path, else whatever the case, else by number from 1."""

    names: list[str]
    row: int | None = 1  # None if the columns have no names
    aliases: Sequence[str] = ()
    titles: Sequence[str] = ()  # whatever else stands above the data
    decimal: str | None = None  # the mark that the person has stated
    likely_decimal: str | None = "."  # the mark that the format suggests

    def __post_init__(self) -> None:
        self.names = _distinct(self.names)
        self._exact = {n: i for each in (_distinct(self.aliases), self.names) for i, n in enumerate(each)}

    def find(self, wanted: str) -> int | None:
        for name in wanted, wanted.replace("\\.", "."), wanted.removeprefix("@"):
            if name in self._exact:
                return self._exact[name]
        folded = " ".join(wanted.split()).casefold()
        if len(alike := [i for i, name in enumerate(self.names) if name.casefold() == folded]) == 1:
            return alike[0]
        return int(wanted) - 1 if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names) else None

    def all_of(self, wanted: str, option: str) -> list[int]:
        """The column, or else the members of a list or a structure."""
        if (column := self.find(wanted)) is not None:
            return [column]
        if members := [i for i, name in enumerate(self.names) if name.startswith(f"{wanted}.")]:
            return members
        raise Unreadable(f"{option} names {quoted(wanted)}, but the columns are {listed(self.names)}")


def _distinct(header: Iterable[str]) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column {number}"
        while name in names:
            name = f"{name} (column {number})"
        names[name] = None
    return list(names)
