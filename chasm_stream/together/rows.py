"""Members' closed intervals, and the events that are made of them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chasm_stream.feeds.events import Events, Flags, Floats, Ints, Layout
from chasm_stream.feeds.keys import key_text
from chasm_stream.streams.matching import split_by
from chasm_stream.together.members import NEVER, Members


class Rows(NamedTuple):
    members: Ints
    starts: Ints
    positions: Ints  # of the member's last event before the row was closed
    values: Floats  # in the columns of `Members.names`
    is_stale: Flags

    @staticmethod
    def none(width: int) -> "Rows":
        members, starts, positions = np.zeros((3, 0), np.int64)
        return Rows(members, starts, positions, np.zeros((0, width)), np.zeros((0, width), np.bool_))

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, indices: NDArray[Any]) -> "Rows":
        return Rows(*(column[indices] for column in self))

    def widened(self, width: int) -> "Rows":
        padding = (0, 0), (0, width - self.values.shape[1])
        values = np.pad(self.values, padding, constant_values=np.nan)
        return self._replace(values=values, is_stale=np.pad(self.is_stale, padding, constant_values=True))


class Released(NamedTuple):
    """Events that are ready for their detectors."""

    events: Events
    serials: Ints  # of the input events that made each ready


def events_of(keys: list[bytes], starts: Ints, positions: Ints, layout: Layout, values: Floats) -> Events:
    count = len(keys)
    return Events(
        positions, keys, starts, np.ones(count, np.bool_), [layout], np.zeros(count, np.int64), values
    )


def alike(table: Ints | Flags) -> list[Ints]:
    """The indices of each distinct row."""
    if (table == table[:1]).all():
        return [np.arange(len(table))] if len(table) else []
    whole_rows = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}").ravel()
    return split_by(np.unique(whole_rows, return_inverse=True)[1])


def round_starts(*columns: Ints) -> Flags:
    """Mark the rows in which any of these columns differs from the row before."""
    is_first = np.zeros(len(columns[0]), np.bool_)
    is_first[:1] = True
    for column in columns:
        is_first[1:] |= column[1:] != column[:-1]
    return is_first


def basket_rows(
    name: bytes, numbers: Ints, members: Members, rows: Rows, serials: Ints
) -> Iterator[Released]:
    """One row for each interval in which any of the basket's members has one.

    `numbers` are those members, in the basket's order, and `rows` are theirs, sorted by serial and start.
    """
    is_first = round_starts(serials, rows.starts)
    firsts, rounds = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    places = np.zeros(len(members), np.int64)
    places[numbers] = np.arange(len(numbers))
    values = np.full((len(firsts), len(numbers), len(members.names)), np.nan)
    # An old price beside a fresh one would look like a change in their relation.
    has_news = ~rows.is_stale.all(axis=1)
    values[rounds[has_news], places[rows.members[has_news]]] = rows.values[has_news]
    since, positions = members.since[numbers], np.maximum.reduceat(rows.positions, firsts)
    for same in split_by(np.unique(since[since != NEVER]).searchsorted(serials[firsts], "right")):
        has = since <= serials[firsts[same[0]]]
        layout = tuple(
            key_text(members.keys[number]) + (f".{members.names[c]}" if len(columns) > 1 else "")
            for number, columns in zip(numbers.tolist(), map(np.flatnonzero, has), strict=True)
            for c in columns.tolist()
        )
        events = events_of(
            [name] * len(same), rows.starts[firsts[same]], positions[same], layout, values[same][:, has]
        )
        yield Released(events, serials[firsts[same]])
