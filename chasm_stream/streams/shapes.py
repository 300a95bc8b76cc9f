"""What keys share: the names of their channels, and a bank of detectors for each dimension."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from chasm_stream.detector.bank import Bank
from chasm_stream.detector.limits import Limit, limits_of
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.events import Layout, names_of, width_of
from chasm_stream.streams.timing.resampling import CHANNEL

# CPython's cost of a shape beside its text, and of each name.
_SHAPE_BYTES, _NAME_BYTES = 400, 60
_MOST_SPARES = 8


@dataclass(slots=True)
class Group:
    """The keys of one dimension. `channels` is the resampling state, by row of the bank."""

    dim: int
    bank: Bank
    channels: NDArray[Any]
    shapes: int = 0
    has_grown: bool = False


@dataclass(slots=True)
class Shape:
    number: int
    layout: Layout
    encoded: bytes
    group: Group
    limits: tuple[Limit, ...]
    keys: int = 0

    @property
    def names(self) -> tuple[str, ...] | None:
        return None if isinstance(self.layout, int) else self.layout

    @property
    def size(self) -> int:
        return _SHAPE_BYTES + 2 * len(self.encoded) + _NAME_BYTES * len(self.names or ())


class Shapes:
    """A shape lives only as long as a key has it, so a flood of new names leaves nothing behind."""

    def __init__(self, detector: DetectorSettings) -> None:
        self.by_layout: dict[Layout, Shape] = {}
        self.by_encoding: dict[bytes, Shape] = {}
        self.by_number: dict[int, Shape] = {}
        self.groups: dict[int, Group] = {}
        self.size = 0
        self._detector = detector
        self.have_limits = bool(detector.direction or detector.min_change)
        self._free_numbers: list[int] = []
        # A bank takes milliseconds to build, and commands and restores open and close keys one by one.
        self._spares: dict[int, Group] = {}

    def acquire(self, layout: Layout, keys: int = 1) -> Shape:
        """Count more keys of this layout. Raises ValueError if the detector can't take its dimension."""
        shape = self.by_layout.get(layout) or self._add(layout)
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
            del self.groups[shape.group.dim]
            if not shape.group.has_grown:
                self._spares[shape.group.dim] = shape.group
            if len(self._spares) > _MOST_SPARES:
                del self._spares[next(iter(self._spares))]

    def _add(self, layout: Layout) -> Shape:
        dim = width_of(layout)
        if dim in self._spares:
            self.groups[dim] = self._spares.pop(dim)
        elif dim not in self.groups:
            self.groups[dim] = Group(dim, Bank(dim, self._detector), np.zeros((0, dim), CHANNEL))
        number = self._free_numbers.pop() if self._free_numbers else len(self.by_number)
        # Copied, because orjson's result keeps a much larger buffer alive.
        encoded, told = bytes(memoryview(orjson.dumps(layout))), self._detector
        limits = limits_of(told.direction, told.min_change, names_of(layout)) if self.have_limits else ()
        shape = Shape(number, layout, encoded, self.groups[dim], limits)
        self.by_layout[layout] = self.by_encoding[shape.encoded] = self.by_number[number] = shape
        self.size += shape.size
        shape.group.shapes += 1
        return shape
