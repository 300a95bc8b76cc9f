"""Batches of a table's rows. Any cell can be had as text, and a column that is typed also as it is."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from chasm_stream.feeds.errors import quoted
from chasm_stream.feeds.events import Floats, Ints
from chasm_stream.feeds.reasons import Reject
from chasm_stream.files.options import Unreadable, listed
from chasm_stream.files.source import Source

# How many cells of a typed table make a batch.
BATCH_CELLS = 1 << 17


@dataclass
class Rows(ABC):
    numbers: Ints
    rejects: list[Reject]

    @abstractmethod
    def take(self, indices: Ints) -> "Rows": ...

    @abstractmethod
    def texts(self, column: int) -> Sequence[str]: ...

    @abstractmethod
    def items(self, indices: Ints) -> Sequence[Sequence[str]]:
        """Whole rows, as text."""

    def filled(self, column: int) -> Ints:
        return np.flatnonzero(list(map(bool, self.texts(column))))

    def floats(self, column: int) -> Floats | None:
        """The same as reading the texts, but faster; None if it takes that. Vectors give a row each."""
        return None

    def times(self, column: int) -> Ints | None:
        """Likewise for ISO 8601, in nanoseconds."""
        return None

    def wholes(self, column: int) -> Ints | None:
        return None


@dataclass
class TextRows(Rows):
    cells: Sequence[Sequence[str]]  # each row as wide as the table

    def take(self, indices: Ints) -> "TextRows":
        return TextRows(self.numbers[indices], [], self.items(indices))

    def texts(self, column: int) -> Sequence[str]:
        return [row[column] for row in self.cells]

    def items(self, indices: Ints) -> Sequence[Sequence[str]]:
        return list(map(self.cells.__getitem__, indices.tolist()))


class Table(Protocol):
    source: Source
    header: "Header"
    header_row: int | None
    likely_decimal: str | None  # what the format itself suggests

    def batches(self, follow: bool) -> Iterator[Rows]: ...


def names_no_zone(iso: str) -> bool:
    return not iso[11:].strip("0123456789:.")


def _distinct(header: Iterable[str]) -> list[str]:
    names: dict[str, None] = {}
    for number, cell in enumerate(header, 1):
        name = " ".join(cell.split()) or f"column {number}"
        while name in names:
            name = f"{name} (column {number})"
        names[name] = None
    return list(names)


class Header:
    """Finds a column by exact name or path, else whatever the case, else by number from 1."""

    def __init__(self, names: Iterable[str], aliases: Iterable[str] = (), titles: Sequence[str] = ()) -> None:
        self.titles = titles  # whatever else stands above the data
        self.names = _distinct(names)
        self._exact = {name: i for each in (_distinct(aliases), self.names) for i, name in enumerate(each)}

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
