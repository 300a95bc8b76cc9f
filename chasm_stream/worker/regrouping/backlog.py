"""The events that have been read and not yet passed on, sorted by time within a fixed amount of memory.

No order can be trusted before the whole backlog has been seen: a partition may hold one key's year, and then
the next key's. So all of it is read first. What doesn't fit in memory is left in Kafka, and only a sample of
its times is kept. From those samples a window is chosen that does fit, and its stretches are read again.
A backlog that is roughly in order is thus read twice, however far apart its partitions are.

Pausing the partition that is ahead, as Kafka Streams does, would be simpler. But that merges only partitions
that are each in order. The second key's year would come too late to be compared with the first key's.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from chasm_stream.feeds.events import Ints
from chasm_stream.worker.regrouping.places import (
    LAST_MARK,
    Cut,
    Mark,
    Passed,
    Placed,
    first_place,
    spans_of,
    split_place,
)

MOST_BYTES = 32 << 20
"""The events that are kept in memory may take this many bytes, and those in a window as many again."""
_EVENT_BYTES = 110  # beside its values: its key as an object, and its other columns
_SAMPLED_EVERY = 64
_WORTH_A_SEEK = 10_000  # messages

Reread = Callable[[int, range], Iterable[Placed | None]]
"""The events of a source at some offsets, in pieces that cut no message. None is a pause."""


@dataclass(eq=False)
class _Stretch:
    source: int
    offsets: range
    width: int
    marks: Ints  # a row for a sample of the events that are left, in order, beginning with the first
    count: int
    placed: Placed | None = None

    @property
    def first(self) -> Mark:
        return self.marks.item(0, 0), self.marks.item(0, 1)

    @property
    def size(self) -> int:
        return self.count * (_EVENT_BYTES + 8 * self.width)


class Backlog:
    def __init__(self, passed: dict[int, Passed], reread: Reread, most_bytes: int = MOST_BYTES) -> None:
        self._passed, self._reread, self._most_bytes = passed, reread, most_bytes
        self._stretches: set[_Stretch] = set()
        self._bytes = 0
        self.count = 0  # of its events

    def add(self, source: int, placed: Placed) -> None:
        placed = self._passed[source].rest_of(source, placed)
        if not len(events := placed.events):
            return
        first, last = split_place(int(events.positions.min()))[1], split_place(int(events.positions.max()))[1]
        sample = placed.order()[::_SAMPLED_EVERY]
        marks = np.column_stack([events.times[sample], events.positions[sample]])
        stretch = _Stretch(source, range(first, last + 1), events.values.shape[1], marks, len(events))
        self._stretches.add(stretch)
        self.count += stretch.count
        if self._bytes + stretch.size <= self._most_bytes:
            stretch.placed = placed
            self._bytes += stretch.size

    def take(self, cut: Cut, most_bytes: int) -> Iterator[tuple[Placed, Cut] | None]:
        """The cut's events in order, in slices of about this size. None is a pause.

        Each slice comes with the cut that it completes, and counts as passed on from then.
        """
        for stretch in list(self._stretches):
            # Only after a restore can a cut end within a stretch.
            if (stop := cut.stops.get(stretch.source, 0)) in stretch.offsets[1:]:
                yield from self._split(stretch, stop)
        while due := [
            its
            for its in self._stretches
            if its.offsets.start < cut.stops.get(its.source, 0) and its.first <= cut.until
        ]:
            window = cut._replace(until=min(cut.until, self._horizon(due)))
            parts = yield from self._gather([its for its in due if its.first <= window.until], window)
            if parts:
                for placed in _slices(Placed.joined(parts), most_bytes):
                    reached = cut._replace(until=placed.mark(-1))
                    self._pass(reached)
                    yield placed, reached

    def move_starts(self, read_until: dict[int, int]) -> None:
        """Call it between cuts."""
        starts = dict(read_until)
        for stretch in self._stretches:
            starts[stretch.source] = min(starts[stretch.source], stretch.offsets.start)
        for source, start in starts.items():
            self._passed[source].move_to(start)

    def _split(self, stretch: _Stretch, stop: int) -> Iterator[None]:
        for source, pieces in self._load([stretch]):
            for placed in pieces:
                if placed is not None:
                    is_before = placed.events.positions < first_place(source) + stop
                    self.add(source, placed.where(is_before))
                    self.add(source, placed.where(~is_before))
                yield None

    def _horizon(self, due: list[_Stretch]) -> Mark:
        """The mark up to which the stretches' events fill a window."""
        room = self._most_bytes // (_EVENT_BYTES + 8 * max(its.width for its in due))
        if sum(its.count for its in due) <= room:
            return LAST_MARK
        marks = np.concatenate([its.marks for its in due])
        # A mark stands for the events since the one before it.
        counts = np.full(len(marks), _SAMPLED_EVERY)
        counts[np.cumsum([0, *(len(its.marks) for its in due[:-1])])] = 1
        order = np.lexsort(marks.T[::-1])
        last = order.item(min(int(counts[order].cumsum().searchsorted(room)), len(order) - 1))
        return marks.item(last, 0), marks.item(last, 1)

    def _gather(self, stretches: list[_Stretch], window: Cut) -> Generator[None, None, list[Placed]]:
        parts = []
        for source, pieces in self._load(stretches):
            for placed in pieces:
                if placed is not None:
                    is_due = window.holds(source, placed := self._passed[source].rest_of(source, placed))
                    if is_due.any():
                        parts.append(placed.where(is_due))
                    if not is_due.all():
                        self.add(source, placed.where(~is_due))
                yield None
        return parts

    def _load(self, stretches: list[_Stretch]) -> Iterator[tuple[int, Iterable[Placed | None]]]:
        """Takes them out. Those that follow each other in Kafka are read again in one go."""
        spans: list[tuple[int, range]] = []
        taken = set(stretches)
        in_memory = [(its, its.placed) for its in stretches if its.placed is not None]
        if len(in_memory) < len(taken):
            ordered = sorted(self._stretches, key=lambda its: (its.source, its.offsets.start))
            for (source, is_wanted), run in groupby(
                ordered, lambda its: (its.source, its in taken and its.placed is None)
            ):
                if is_wanted:
                    spans += [
                        (source, span) for span in spans_of((its.offsets for its in run), _WORTH_A_SEEK)
                    ]
        self._stretches -= taken
        self.count -= sum(its.count for its in taken)
        for stretch, placed in in_memory:
            self._bytes -= stretch.size
            yield stretch.source, [placed]
        for source, offsets in spans:
            yield source, self._reread(source, offsets)

    def _pass(self, cut: Cut) -> None:
        for source, stop in cut.stops.items():
            self._passed[source].add(stop, cut.until)


def _slices(placed: Placed, most_bytes: int) -> Iterator[Placed]:
    """Cut the events into ordered slices. Those of one message and time share a mark, and stay together."""
    order, events = placed.order(), placed.events
    times, places = events.times[order], events.positions[order]
    ends = np.flatnonzero(np.append((times[1:] != times[:-1]) | (places[1:] != places[:-1]), True)) + 1
    most, start = max(most_bytes // (_EVENT_BYTES // 2 + 8 * events.values.shape[1]), 1), 0
    while start < len(order):
        stop = ends.item(min(int(ends.searchsorted(start + most)), len(ends) - 1))
        yield placed.take(order[start:stop])
        start = stop
