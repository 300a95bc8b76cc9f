"""Tells whether a file is in time order, and sorts it on disk if it isn't."""

import pickle
import sqlite3
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import NamedTuple

import numpy as np

from chasm_stream.feeds.decoder import Decoded
from chasm_stream.feeds.events import Event, Events, Ints, width_of
from chasm_stream.feeds.times import NO_TIME
from chasm_stream.files.options import Progress, Unreadable

_BATCH_ROWS = 4096
_IN_STEP = 0.9  # rank correlation of time and place; it is 0.5 for two blocks


class Disorder(NamedTuple):
    """Shares of rows, each judged among the rows of its own key."""

    late: float
    late_if_reversed: float
    tied: float

    @staticmethod
    def of(keys: Sequence[Hashable], times: Ints) -> "Disorder":
        spans: dict[Hashable, tuple[int, int, int]] = {}
        late = early = tied = 0
        for key, time in zip(keys, times.tolist(), strict=True):
            if time == NO_TIME:
                continue
            least, most, last = spans.get(key) or (time, time, NO_TIME)
            late, early, tied = late + (time < most), early + (time > least), tied + (time == last)
            spans[key] = min(least, time), max(most, time), time
        count = max(len(keys), 1)
        return Disorder(late / count, early / count, tied / count)

    @property
    def either_way(self) -> float:
        return min(self.late, self.late_if_reversed) + self.tied


def is_in_blocks(times: Ints) -> bool:
    """Whether the rows go through time more than once, as when they are sorted by key or by partition."""
    ranks = np.argsort(times[times != NO_TIME], kind="stable")
    return len(ranks) > 2 and bool(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] < _IN_STEP)


def in_time_order(batches: Iterable[Decoded], newest_first: bool, progress: Progress) -> Iterator[Decoded]:
    """Rows of the same time keep their order or, in a file that is newest first, reverse it."""
    return _sorted(((batch, batch.events.times) for batch in batches), newest_first, progress)


def merged(files: Iterable[Iterable[Decoded]], progress: Progress) -> Iterator[Decoded]:
    """Interleaves files by time. Each keeps its own order, so that a late row is as late as it was."""

    def ranked(batches: Iterable[Decoded]) -> Iterator[tuple[Decoded, Ints]]:
        latest = np.array([NO_TIME])
        for batch in batches:
            latest = np.maximum.accumulate(np.concatenate([latest[-1:], batch.events.times]))
            yield batch, latest[1:]

    return _sorted(chain.from_iterable(map(ranked, files)), False, progress)


def _sorted(
    batches: Iterable[tuple[Decoded, Ints]], reverses_ties: bool, progress: Progress
) -> Iterator[Decoded]:
    try:
        # A database without a name is a temporary file, and SQLite sorts in bounded memory.
        with closing(sqlite3.connect("")) as database:
            database.execute("CREATE TABLE events (rank INTEGER, event BLOB)")
            total = done = 0
            for batch, ranks in batches:
                total += len(batch.events)
                rows = zip(ranks.tolist(), _packed(batch.events), strict=True)
                database.executemany("INSERT INTO events VALUES (?, ?)", rows)
                yield Decoded(Events.of([]), batch.rejects, batch.skips)
            cursor = database.execute(f"SELECT event FROM events ORDER BY rank, {'-' * reverses_ties}rowid")
            while found := cursor.fetchmany(_BATCH_ROWS):
                done += len(found)
                progress("Sorted", done / total)
                yield Decoded(Events.of([Event(*pickle.loads(row[0])) for row in found]), [], [])
    except sqlite3.OperationalError as error:
        raise Unreadable(f"sorting the rows in a temporary file failed ({error})") from None


def _packed(events: Events) -> Iterator[bytes]:
    columns = events.positions, events.times, events.has_own_time, events.layout_ids, events.values
    for key, position, time, own, number, values in zip(
        events.keys, *(c.tolist() for c in columns), strict=True
    ):
        layout = events.layouts[number]
        yield pickle.dumps((position, key, time, own, layout, values[: width_of(layout)]))
