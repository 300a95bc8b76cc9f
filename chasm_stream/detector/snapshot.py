"""A key's state as bytes.

A snapshot is little-endian. It holds `CHSM`, a u16 format number, a u16 length and that much JSON of the
settings that shape the state, the fields of the profile's `state.py` with the widest type first, and a CRC-32
of it all. On loading, every count is checked against its range. No size is ever read from a snapshot.
"""

import json
import struct
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from chasm_stream.checksum import crc32
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.layout import Layout

Bytes = bytes | memoryview
Migrate = Callable[[int, list[memoryview]], Array]

FORMAT = 4
_MAGIC = b"CHSM"
_HEADER = struct.Struct("<4sHH")  # magic, format, bytes of the label
_CHECKSUM = struct.Struct("<I")


def encode_label(label: dict[str, Any]) -> bytes:
    return json.dumps(label, sort_keys=True, separators=(",", ":")).encode()


def seal(label: bytes, body: bytes) -> bytes:
    content = _HEADER.pack(_MAGIC, FORMAT, len(label)) + label + body
    return content + _CHECKSUM.pack(crc32(content))


def unseal(data: Bytes) -> tuple[int, bytes, memoryview]:
    """The format, label and body of a sound snapshot."""
    view = memoryview(data)
    end = len(view) - _CHECKSUM.size
    if end < _HEADER.size or view[: len(_MAGIC)] != _MAGIC:
        raise CorruptSnapshot("these bytes are not a detector snapshot")
    # The checksum comes first, so that a damaged version number isn't taken for a later release.
    if _CHECKSUM.unpack_from(view, end)[0] != crc32(view[:end]):
        raise CorruptSnapshot("the snapshot's checksum doesn't match")
    _, version, label_bytes = _HEADER.unpack_from(view)
    if version > FORMAT:
        raise NewerSnapshot(f"the snapshot has format {version}, and this release reads up to {FORMAT}")
    body = _HEADER.size + label_bytes
    if version < 1 or body > end:
        raise CorruptSnapshot("the snapshot's header is impossible")
    return version, bytes(view[_HEADER.size : body]), view[body:end]


def as_rows(bodies: list[memoryview], size: int) -> Array:
    for length in set(map(len, bodies)) - {size}:
        raise CorruptSnapshot(f"the snapshot has {length} bytes of state, not {size}")
    return np.frombuffer(b"".join(bodies), np.uint8).reshape(-1, size)


def decode_label(label: bytes) -> dict[str, Any]:
    try:
        decoded = json.loads(label)
    except (ValueError, RecursionError) as error:
        raise CorruptSnapshot("the snapshot's settings can't be read") from error
    if not isinstance(decoded, dict):
        raise CorruptSnapshot("the snapshot's settings can't be read")
    return decoded


class RowCodec:
    """Writes rows of one layout, and reads back only those that kernels can safely run on."""

    def __init__(self, layout: Layout, shape: dict[str, Any], migrate: Migrate) -> None:
        self._migrate = migrate
        self._shape = shape
        self._label = encode_label(shape)
        self._row_bytes = layout.row_bytes
        self._bounds = _bounds(layout)

    def dump(self, row: Array) -> bytes:
        return seal(self._label, row.tobytes())

    def load(self, snapshots: Sequence[Bytes]) -> Iterator[tuple[list[int], Array]]:
        """Yield the places and the rows of the snapshots, for one format at a time."""
        by_format: dict[int, dict[int, memoryview]] = defaultdict(dict)
        for place, (version, label, body) in enumerate(map(unseal, snapshots)):
            if label != self._label:
                differences = self._differences(label)
                raise ShapeChanged(f"the snapshot was learned with other settings: {differences}")
            by_format[version][place] = body
        for version, own in by_format.items():
            bodies = list(own.values())
            rows = as_rows(bodies, self._row_bytes) if version == FORMAT else self._migrate(version, bodies)
            if not self._are_in_range(rows):
                raise CorruptSnapshot("the snapshot holds a number that is out of range")
            yield list(own), rows

    def _are_in_range(self, rows: Array) -> bool:
        for dtype, (places, least, most, may_be_missing) in self._bounds.items():
            numbers, first = rows.view(dtype), places.min()
            span = numbers[:, first : places.max() + 1]
            # Only where the extremes fail, or a NaN has spread to them, is each number looked at.
            doubts = ~((span.min(0)[places - first] >= least) & (span.max(0)[places - first] <= most))
            if not doubts.any():
                continue
            numbers = numbers[:, places[doubts]]
            is_within = (numbers >= least[doubts]) & (numbers <= most[doubts])
            if not (is_within | (may_be_missing[doubts] & (numbers != numbers))).all():
                return False
        return True

    def _differences(self, label: bytes) -> str:
        stored = decode_label(label)
        return ", ".join(
            f"{name} was {stored.get(name)!r:.60} and is {value!r:.60}"
            for name, value in self._shape.items()
            if stored.get(name) != value
        )


def _bounds(layout: Layout) -> dict[np.dtype[Any], tuple[Array, Array, Array, Array]]:
    """For each type of number in a row, return their places, their limits, and which may be NaN."""
    columns: dict[np.dtype[Any], list[tuple[Array, ...]]] = {}
    for slot in layout.slots.values():
        dtype, length = slot.field.dtype, slot.length
        if not slot.field.per_key or (dtype.kind == "i" and slot.most is None):
            continue
        if dtype.kind == "c":
            dtype, length = np.dtype(f"<f{dtype.itemsize // 2}"), 2 * length
        most = np.finfo(dtype).max if slot.most is None else slot.most
        least = -most if slot.most is None else 0
        columns.setdefault(dtype, []).append(
            (
                slot.offset // dtype.itemsize + np.arange(length),
                np.full(length, least, dtype),
                np.full(length, most, dtype),
                np.full(length, slot.field.may_be_missing),
            )
        )
    bounds = {}
    for dtype, lines in columns.items():
        places, lower, upper, may_be_missing = map(np.concatenate, zip(*lines, strict=True))
        bounds[dtype] = (places, lower, upper, may_be_missing)
    return bounds
