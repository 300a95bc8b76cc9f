"""Place the fields of a block in a row of bytes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chasm_stream.detector.runtime.fields import Array, Block, Extent, Field, Part, members
from chasm_stream.detector.runtime.views import view_class

TABLE_COLUMNS = 4
"""The table that kernels read has a line for each field: its offset, then up to three extents."""


@dataclass
class Slot:
    """A field with its sizes filled in."""

    path: str
    field: Field
    shape: tuple[int, ...]
    most: int | None
    offset: int = 0

    @property
    def length(self) -> int:
        return math.prod(self.shape)


class Layout:
    """Offsets of every field: in a key's row, or in the one buffer that all keys share."""

    def __init__(self, block: type[Block], sizes: Mapping[str, int]) -> None:
        self.sizes = sizes
        self.slots = {slot.path: slot for slot in _slots(block, sizes, "")}
        self.row_bytes = pack([slot for slot in self.slots.values() if slot.field.per_key])
        self.shared_bytes = pack([slot for slot in self.slots.values() if not slot.field.per_key])
        self._view_class = view_class(
            tuple((s.path, s.field, s.shape, s.offset) for s in self.slots.values())
        )
        self.table = np.zeros((len(self.slots), TABLE_COLUMNS), np.int64)
        for line, slot in zip(self.table, self.slots.values(), strict=True):
            line[: 1 + len(slot.shape)] = (slot.offset, *slot.shape)

    def view(self, row: Array | None, shared: Array) -> Any:
        """The block as Python sees it, on the same memory as the kernels."""
        return self._view_class(row, shared)


def _slots(block: type[Block], sizes: Mapping[str, int], prefix: str) -> Iterator[Slot]:
    def resolve(extent: Extent) -> int:
        return sizes[extent] if isinstance(extent, str) else extent

    for name, member in members(block).items():
        if isinstance(member, Part):
            bound = {size: resolve(extent) for size, extent in member.sizes.items()}
            for slot in _slots(member.block, {**sizes, **bound}, f"{prefix}{name}."):
                yield slot if member.per_key else replace(slot, field=replace(slot.field, per_key=False))
        else:
            most = None if member.most is None else resolve(member.most)
            yield Slot(prefix + name, member, tuple(map(resolve, member.shape)), most)


def pack(slots: list[Slot]) -> int:
    """Assign offsets, widest type first so that nothing needs padding, and return the bytes used."""
    end = 0
    for slot in sorted(slots, key=lambda slot: -slot.field.dtype.itemsize):
        slot.offset = end
        end += slot.length * slot.field.dtype.itemsize
    return -(-end // 8) * 8
