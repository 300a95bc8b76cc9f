"""Read a row that an earlier format held. Every field that still exists is kept."""

from functools import cache
from importlib.resources import files

import numpy as np

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.detector.formats import episodes, long_memory
from chasm_stream.detector.formats.columns import Columns
from chasm_stream.detector.runtime.fields import Array, Field
from chasm_stream.detector.runtime.layout import Layout, Slot, pack
from chasm_stream.detector.snapshot import as_rows

_RENAMED = {
    "memory.traits.": "memory.blocks.",
    "memory.pager.row_time": "memory.scorer.row_time",
    "memory.pager.alarm": "memory.alarm",
    "memory.alarm": "episode.alarm",
    "survey.lens.": "survey.basis.",
}
_RESHAPED = "states.spell", "states.marks"  # since format 2
_CARRY_OVER = {2: long_memory.carry_over, 3: episodes.carry_over}
_Plan = tuple[dict[str, Slot], int, list[list[int]]]
"""The old fields, their size, and each run of bytes that is kept: from where, to where, and how many."""


class Migration:
    def __init__(self, layout: Layout, profile: str) -> None:
        self._layout, self._profile = layout, profile
        self._plans: dict[int, _Plan] = {}

    def __call__(self, version: int, bodies: list[memoryview]) -> Array:
        """A row for each. A key of format 1 had no long memory, so that starts empty."""
        if self._profile == "paper":
            return as_rows(bodies, self._layout.row_bytes)
        if version not in self._plans:
            self._plans[version] = self._plan(version)
        slots, size, moves = self._plans[version]
        old, rows = as_rows(bodies, size), np.zeros((len(bodies), self._layout.row_bytes), np.uint8)
        for source, target, length in moves:
            rows[:, target : target + length] = old[:, source : source + length]
        if version in _CARRY_OVER:
            prefix = "robust." if self._profile == "wide" else ""
            with np.errstate(all="ignore"):
                _CARRY_OVER[version](
                    Columns(slots, old, prefix + "memory."), Columns(self._layout.slots, rows, prefix)
                )
        return rows

    def _plan(self, version: int) -> _Plan:
        fields = _listing("robust", version)
        if self._profile == "wide":
            if version == 1:
                raise CorruptSnapshot("format 1 had no wide keys")
            fields = _listing("wide", version) + [[f"robust.{path}", *rest] for path, *rest in fields]
        sizes, slots = {**self._layout.sizes, **long_memory.format_2_sizes(self._layout.sizes["dim"])}, []
        for path, dtype, *extents in fields:
            shape = tuple(int(extent) if extent.isdigit() else sizes[extent] for extent in extents)
            slots.append(Slot(path, Field(np.dtype("<" + dtype), shape, per_key=True), shape, None))
        size, moves = pack(slots), [[0, 0, 0]]
        for old in sorted(slots, key=lambda slot: slot.offset):
            path = old.path
            for before, after in _RENAMED.items():
                path = path.replace(before, after)
            if not (version == 2 and path.endswith(_RESHAPED)) and (new := self._layout.slots.get(path)):
                # A single count may have become narrower. It is little-endian, so its first bytes are kept.
                is_count = new.most is not None and old.field.dtype == "<i8"
                is_narrowed = is_count and new.length == old.length == 1
                assert (new.length, new.field.dtype) == (old.length, old.field.dtype) or is_narrowed, path
                source, target, length = moves[-1]
                if (old.offset, new.offset) != (source + length, target + length):
                    moves.append([old.offset, new.offset, 0])
                moves[-1][2] += new.length * new.field.dtype.itemsize
        return {slot.path: slot for slot in slots}, size, moves


@cache
def _listing(profile: str, version: int) -> list[list[str]]:
    text = files(__package__).joinpath(f"{profile}-{version}.txt").read_text()
    return [line.split() for line in text.splitlines()[1:]]
