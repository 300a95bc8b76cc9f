"""The table of keys. A key is known by its slot, a small number that is reused once the key is closed."""

from array import array
from typing import NamedTuple

import numpy as np

from chasm_stream.detector.bank import Status
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Ints, Layout
from chasm_stream.feeds.rules import Rule
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams import snapshot
from chasm_stream.streams.keys.shapes import Shape, Shapes
from chasm_stream.streams.matching import split_by
from chasm_stream.streams.pipeline import Pipeline
from chasm_stream.streams.rows import with_row
from chasm_stream.streams.timing.clock import CLOCK, NEW_CLOCK
from chasm_stream.streams.timing.resampling import CHANNEL, NEW_CHANNEL
from chasm_stream.streams.timing.silences import NEW_SILENCE, SILENCE

_CLOSED = -2
_SLOT_BYTES = CLOCK.itemsize + len(snapshot.NO_IDS) + 4 * 8


class Part(NamedTuple):
    """What serves the keys of one rule."""

    number: int
    rule: Rule | None
    feed: FeedSettings
    detector: DetectorSettings
    digest: int
    pipeline: Pipeline
    shapes: Shapes

    def resampling_bytes(self, shape: Shape) -> int:
        of_channels = shape.group.plan.width * CHANNEL.itemsize if self.feed.resample else 0
        return of_channels + (SILENCE.itemsize if self.pipeline.rules.fill else 0)

    def bytes_of_a_key(self, shape: Shape) -> int:
        return _SLOT_BYTES + shape.group.bank.row_bytes + self.resampling_bytes(shape)


class Slots:
    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.part_numbers = np.zeros(0, np.int64)
        self.shape_numbers = np.zeros(0, np.int64)  # within the part
        self.group_numbers = np.zeros(0, np.int64)
        self.rows = np.zeros(0, np.int64)  # in the group's bank
        self.clocks = np.zeros(0, CLOCK)
        self.ids = np.zeros((0, 2, snapshot.ID_BYTES), np.uint8)
        self.silences = np.zeros(0, SILENCE)  # only with `fill`
        self.key_bytes = 0
        self._count = 0
        self._free = array("q")

    def part(self, slot: int) -> Part:
        return self.parts[self.part_numbers.item(slot)]

    def shape(self, slot: int) -> Shape:
        return self.part(slot).shapes.by_number[self.shape_numbers.item(slot)]

    def names_of(self, slot: int) -> tuple[str, ...] | None:
        return self.shape(slot).names

    def open(self, part: Part, layout: Layout, count: int) -> list[int]:
        """Return slots for new keys of one layout. Raises Refused."""
        shape = part.shapes.acquire(layout, count)
        return self.enter(part, shape, shape.group.bank.add_many(count))

    def enter(self, part: Part, shape: Shape, rows: list[int]) -> list[int]:
        """Slots for the keys in these rows of the shape's bank, with clocks that have not yet started."""
        slots = [self._free.pop() for _ in range(min(len(rows), len(self._free)))]
        first, self._count = self._count, self._count + len(rows) - len(slots)
        slots += range(first, self._count)
        if (last := self._count - 1) >= len(self.rows):
            self.part_numbers = with_row(self.part_numbers, last)
            self.shape_numbers = with_row(self.shape_numbers, last)
            self.group_numbers = with_row(self.group_numbers, last)
            self.rows = with_row(self.rows, last)
            self.clocks = with_row(self.clocks, last)
            self.ids = with_row(self.ids, last)
        self.part_numbers[slots], self.clocks[slots], self.ids[slots] = part.number, NEW_CLOCK, 0
        if part.pipeline.rules.fill:
            self.silences = with_row(self.silences, last)
            self.silences[slots] = NEW_SILENCE
        self._attach(part, slots, shape, rows)
        return slots

    def reshape(self, slot: int, shape: Shape, row: int) -> None:
        """Move a key to a shape that has further channels, with its open interval."""
        old, old_row = self.shape(slot).group, self.rows.item(slot)
        channels = old.channels[old_row : old_row + 1].copy()
        self._detach(slot)
        self._attach(self.part(slot), [slot], shape, [row])
        shape.group.channels[row : row + 1, : old.plan.width] = channels

    def close(self, slot: int) -> None:
        self._detach(slot)
        self._free.append(slot)

    def status(self, slots: Ints) -> Status:
        count = len(slots)
        observations = self.clocks["withheld"][slots].astype(np.int64)
        whole = Status(observations, np.zeros(count, np.bool_), *np.zeros((3, count)))
        for indices in split_by(self.group_numbers[slots]):
            own = self.shape(slots.item(indices[0])).group.bank.status(self.rows[slots[indices]])
            whole.observations[indices] += own.observations
            for name in "armed", "d2", "d2_threshold", "nearness":
                getattr(whole, name)[indices] = getattr(own, name)
        return whole

    def _attach(self, part: Part, slots: list[int], shape: Shape, rows: list[int]) -> None:
        group = shape.group
        self.shape_numbers[slots], self.group_numbers[slots] = shape.number, group.number
        self.rows[slots] = rows
        if part.feed.resample:
            group.channels = with_row(group.channels, max(rows))
            group.channels[rows] = NEW_CHANNEL
        self.key_bytes += part.bytes_of_a_key(shape) * len(slots)

    def _detach(self, slot: int) -> None:
        part, shape = self.part(slot), self.shape(slot)
        self.key_bytes -= part.bytes_of_a_key(shape)
        shape.group.bank.release(self.rows.item(slot))
        part.shapes.release(shape)
        self.shape_numbers[slot] = _CLOSED
