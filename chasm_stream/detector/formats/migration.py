"""Read a row that an earlier format held. Every field that still exists is kept."""

from functools import cache
from importlib.resources import files

import numpy as np

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.detector.formats.long_memory import carry_over, format_2_sizes
from chasm_stream.detector.runtime.fields import Array, Field
from chasm_stream.detector.runtime.layout import Layout, Slot, pack

_RENAMED = {
    "memory.traits.": "memory.blocks.",
    "memory.pager.row_time": "memory.scorer.row_time",
    "memory.pager.alarm": "memory.alarm",
}


class Migration:
    def __init__(self, layout: Layout, shared: Array, profile: str) -> None:
        self._layout, self._shared, self._profile = layout, shared, profile
        self._plans: dict[int, tuple[dict[str, Slot], int, Array, Array]] = {}

    def __call__(self, version: int, body: bytes) -> bytes:
        """A key of format 1 had no long memory, so that starts empty."""
        if self._profile == "paper":
            return body
        if version not in self._plans:
            self._plans[version] = self._plan(version)
        slots, expected, sources, targets = self._plans[version]
        if len(body) != expected:
            raise CorruptSnapshot(f"the snapshot has {len(body)} bytes of state, not {expected}")
        row = np.zeros(self._layout.row_bytes, np.uint8)
        row[targets] = np.frombuffer(body, np.uint8)[sources]
        if version == 2:
            key, prefix = self._layout.view(row, self._shared), "robust." * (self._profile == "wide")

            def old(path: str) -> Array:
                slot = slots[f"{prefix}memory.{path}"]
                return np.ndarray(slot.shape, slot.field.dtype, body, slot.offset)

            with np.errstate(all="ignore"):
                carry_over(old, (key.robust if prefix else key).memory)
        return row.tobytes()

    def _plan(self, version: int) -> tuple[dict[str, Slot], int, Array, Array]:
        """The old fields, their size, and where each of their bytes that is kept comes from and goes."""
        fields = _listing("robust", version)
        if self._profile == "wide":
            if version == 1:
                raise CorruptSnapshot("format 1 had no wide keys")
            fields = _listing("wide", version) + [[f"robust.{path}", *rest] for path, *rest in fields]
        sizes, slots = {**self._layout.sizes, **format_2_sizes(self._layout.sizes["dim"])}, []
        for path, dtype, *extents in fields:
            shape = tuple(int(extent) if extent.isdigit() else sizes[extent] for extent in extents)
            slots.append(Slot(path, Field(np.dtype("<" + dtype), shape, per_key=True), shape, None))
        size, sources, targets = pack(slots), [], []
        for old in slots:
            path = old.path
            for before, after in _RENAMED.items():
                path = path.replace(before, after)
            if new := self._layout.slots.get(path):
                assert (new.length, new.field.dtype) == (old.length, old.field.dtype), path
                places = np.arange(old.length * old.field.dtype.itemsize)
                sources.append(old.offset + places)
                targets.append(new.offset + places)
        return {slot.path: slot for slot in slots}, size, np.concatenate(sources), np.concatenate(targets)


@cache
def _listing(profile: str, version: int) -> list[list[str]]:
    text = files(__package__).joinpath(f"{profile}-{version}.txt").read_text()
    return [line.split() for line in text.splitlines()[1:]]
