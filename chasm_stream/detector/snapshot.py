"""A key's state as bytes: header, label, row, checksum."""

import json
import struct
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.layout import Layout

FORMAT = 3
_MAGIC = b"CHSM"
_HEADER = struct.Struct("<4sHH")  # magic, format, bytes of the label
_CHECKSUM = struct.Struct("<I")


def encode_label(label: dict[str, Any]) -> bytes:
    return json.dumps(label, sort_keys=True, separators=(",", ":")).encode()


def seal(label: bytes, body: bytes) -> bytes:
    content = _HEADER.pack(_MAGIC, FORMAT, len(label)) + label + body
    return content + _CHECKSUM.pack(zlib.crc32(content))


def unseal(data: bytes) -> tuple[int, bytes, bytes]:
    """The format, label and body of a sound snapshot."""
    data = bytes(memoryview(data))
    end = len(data) - _CHECKSUM.size
    if end < _HEADER.size or not data.startswith(_MAGIC):
        raise CorruptSnapshot("these bytes are not a detector snapshot")
    # The checksum comes first, so that a damaged version number isn't taken for a later release.
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(data[:end]):
        raise CorruptSnapshot("the snapshot's checksum doesn't match")
    _, version, label_bytes = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise NewerSnapshot(f"the snapshot has format {version}, and this release reads up to {FORMAT}")
    body = _HEADER.size + label_bytes
    if version < 1 or body > end:
        raise CorruptSnapshot("the snapshot's header is impossible")
    return version, data[_HEADER.size : body], data[body:end]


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

    def __init__(self, layout: Layout, shape: dict[str, Any], migrate: Callable[[int, bytes], bytes]) -> None:
        self._migrate = migrate
        self._shape = shape
        self._label = encode_label(shape)
        self._row_bytes = layout.row_bytes
        self._bounds = _bounds(layout)

    def dump(self, row: Array) -> bytes:
        return seal(self._label, row.tobytes())

    def load(self, data: bytes) -> Array:
        version, label, body = unseal(data)
        if label != self._label:
            raise ShapeChanged(f"the snapshot was learned with other settings: {self._differences(label)}")
        if version < FORMAT:
            body = self._migrate(version, body)
        if len(body) != self._row_bytes:
            raise CorruptSnapshot(f"the snapshot has {len(body)} bytes of state, not {self._row_bytes}")
        for dtype, (places, least, most, may_be_missing) in self._bounds.items():
            numbers = np.frombuffer(body, dtype)[places]
            if not (((numbers >= least) & (numbers <= most)) | (may_be_missing & (numbers != numbers))).all():
                raise CorruptSnapshot("the snapshot holds a number that is out of range")
        return np.frombuffer(body, np.uint8)

    def _differences(self, label: bytes) -> str:
        stored = decode_label(label)
        return ", ".join(
            f"{name} was {stored.get(name)!r:.60} and is {value!r:.60}"
            for name, value in self._shape.items()
            if stored.get(name) != value
        )


def _bounds(layout: Layout) -> dict[np.dtype[Any], tuple[Array, Array, Array, Array]]:
    """For each type of number in a row: where they are, their limits, and which may be NaN."""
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
