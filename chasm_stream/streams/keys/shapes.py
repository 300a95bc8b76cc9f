"""What keys share: the names of their channels, and a bank of detectors for each plan."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chasm_stream.detector.bank import Bank
from chasm_stream.detector.columns.meaning import Meaning
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Layout, names_of
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.columns import Plan, columns_of
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.snapshot import encode_names
from chasm_stream.streams.timing.resampling import CHANNEL

# CPython's cost of a shape beside its text, and of each name.
_SHAPE_BYTES, _NAME_BYTES = 400, 60
_MOST_SPARES = 8
_group_numbers = count()


@dataclass(slots=True)
class Group:
    """The keys of one plan. `channels` is the resampling state, by row of the bank."""

    number: int
    plan: Plan
    bank: Bank
    channels: NDArray[Any]
    shapes: int = 0
    has_grown: bool = False


@dataclass(slots=True)
class Shape:
    number: int
    layout: Layout
    names: tuple[str, ...] | None  # of the bank's columns
    own_meaning: Meaning | None
    encoded: bytes
    group: Group
    keys: int = 0

    @property
    def meaning(self) -> Meaning:
        return self.own_meaning or Meaning.plain(names_of(self.layout))

    @property
    def size(self) -> int:
        return _SHAPE_BYTES + 2 * len(self.encoded) + _NAME_BYTES * len(self.names or ())


class Shapes:
    """A shape lives only as long as a key has it, so a flood of new names leaves nothing behind."""

    def __init__(self, feed: FeedSettings, detector: DetectorSettings) -> None:
        self.by_layout: dict[Layout, Shape] = {}
        self.by_encoding: dict[bytes, Shape] = {}
        self.by_number: dict[int, Shape] = {}
        self.groups: dict[Plan, Group] = {}
        self.size = 0
        self._feed, self._detector = feed, detector
        self._free_numbers: list[int] = []
        # A bank takes milliseconds to build, and commands and restores open and close keys one by one.
        self._spares: dict[Plan, Group] = {}
        self.former_bank = lru_cache(maxsize=1)(self._former_bank)

    def acquire(self, layout: Layout, keys: int = 1) -> Shape:
        """Count more keys of this layout. Raises Refused if the detector can't take its columns."""
        try:
            shape = self.by_layout.get(layout) or self._add(layout)
        except ValueError as error:
            raise Refused("too_many_channels", str(error)) from None
        shape.keys += keys
        shape.group.has_grown |= shape.keys > 1 or shape.group.shapes > 1
        return shape

    def release(self, shape: Shape, keys: int = 1) -> None:
        shape.keys -= keys
        if shape.keys:
            return
        del self.by_layout[shape.layout], self.by_encoding[shape.encoded], self.by_number[shape.number]
        self._free_numbers.append(shape.number)
        self.size -= shape.size
        shape.group.shapes -= 1
        if not shape.group.shapes:
            del self.groups[shape.group.plan]
            if not shape.group.has_grown:
                self._spares[shape.group.plan] = shape.group
            if len(self._spares) > _MOST_SPARES:
                del self._spares[next(iter(self._spares))]

    def _add(self, layout: Layout) -> Shape:
        plan, names, meaning = columns_of(layout, self._feed, self._detector)
        if plan in self._spares:
            self.groups[plan] = self._spares.pop(plan)
        elif plan not in self.groups:
            bank = Bank(plan.dim, self._detector, plan.roles)
            self.groups[plan] = Group(next(_group_numbers), plan, bank, np.zeros((0, plan.width), CHANNEL))
        number = self._free_numbers.pop() if self._free_numbers else len(self.by_number)
        shape = Shape(number, layout, names, meaning, encode_names(layout, meaning), self.groups[plan])
        self.by_layout[layout] = self.by_encoding[shape.encoded] = self.by_number[number] = shape
        self.size += shape.size
        shape.group.shapes += 1
        return shape

    def _former_bank(self, meaning: Meaning) -> Bank:
        """One that can load the keys that were saved under other settings."""
        return Bank(len(meaning.columns), self._detector, meaning.stored_roles)
