"""Where in the input an event came from, as one number, and which events have been passed on."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from chasm_stream.feeds.events import Events, Flags, Ints

# A source is a partition of an input topic. A place is a source and an offset.
_PARTITION_BITS, _OFFSET_BITS = 14, 44
MOST_TOPICS, MOST_PARTITIONS = 32, 1 << _PARTITION_BITS

Mark = tuple[int, int]
"""A time and a place. Marks give all events one order, which doesn't depend on how they were read."""
LAST_MARK: Mark = sys.maxsize, sys.maxsize


def source_of(topic_number: int, partition: int) -> int:
    return topic_number << _PARTITION_BITS | partition


def split_source(source: int) -> tuple[int, int]:
    """The topic's number, and the partition."""
    return divmod(source, MOST_PARTITIONS)


def first_place(source: int) -> int:
    return source << _OFFSET_BITS


def split_place(place: int) -> tuple[int, int]:
    """The source, and the offset."""
    return divmod(place, 1 << _OFFSET_BITS)


def spans_of(ranges: Iterable[range], reach: int) -> list[range]:
    """Join sorted ranges of offsets where they are so near that reading on costs less than a seek."""
    spans: list[range] = []
    for each in ranges:
        is_near = spans and each.start - spans[-1].stop < reach
        spans.append(range(spans.pop().start if is_near else each.start, each.stop))
    return spans


def are_below(places: Ints, offsets: Mapping[int, int]) -> Flags:
    """Whether each lies below the offset that is given for its source."""
    sources, inverse = np.unique(places >> _OFFSET_BITS, return_inverse=True)
    limits = [first_place(source) + offsets.get(source, 0) for source in sources.tolist()]
    return places < np.array(limits, np.int64)[inverse]


class Placed(NamedTuple):
    """Events whose positions are places, with their messages' Kafka timestamps."""

    events: Events
    sent_ms: Ints

    def take(self, indices: Ints) -> "Placed":
        return Placed(self.events.take(indices), self.sent_ms[indices])

    def where(self, chosen: Flags) -> "Placed":
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def mark(self, index: int) -> Mark:
        return self.events.times.item(index), self.events.positions.item(index)

    def order(self) -> Ints:
        return np.lexsort((self.events.positions, self.events.times))

    def within(self, stop: int, until: Mark) -> Flags:
        """Mark the events of one source that are before the place `stop`, and not after the mark."""
        times, places = self.events.times, self.events.positions
        is_early: Flags = (times < until[0]) | ((times == until[0]) & (places <= until[1]))
        return is_early & (places < stop)

    @staticmethod
    def joined(parts: Sequence["Placed"]) -> "Placed":
        events, stamps = zip(*parts, strict=True)
        return Placed(Events.joined(events), np.concatenate(stamps))


class Cut(NamedTuple):
    """The events below these offsets, by source, up to a mark."""

    stops: dict[int, int]
    until: Mark

    def holds(self, source: int, placed: Placed) -> Flags:
        return placed.within(first_place(source) + self.stops.get(source, 0), self.until)


@dataclass
class Passed:
    """The events of one source that have been passed on.

    A partition need not be in time order, so an offset can't say which they are. They are all below `start`,
    and those in a few steps beyond it. A step is the part of a cut that concerns this source.
    """

    start: int
    steps: list[tuple[int, Mark]] = field(default_factory=list)

    def add(self, stop: int, until: Mark) -> None:
        if stop > self.start and not any(stop <= its and until <= mark for its, mark in self.steps):
            self.steps = [(its, mark) for its, mark in self.steps if its > stop or mark > until]
            self.steps.append((stop, until))

    def move_to(self, start: int) -> None:
        self.start = max(self.start, start)
        self.steps = [step for step in self.steps if step[0] > self.start]

    def rest_of(self, source: int, placed: Placed) -> Placed:
        is_passed = placed.events.positions < first_place(source) + self.start
        for stop, until in self.steps:
            is_passed |= placed.within(first_place(source) + stop, until)
        return placed.where(~is_passed)
