"""A key's state as bytes: header, clock, latest alarms' ids, channel names, open interval, then the detector.

The magic, the checksum and the length that it covers keep their places in every version, so that damage
is never taken for a newer format. The detector's part has a checksum of its own.
A key that has had no event is only the header and its channel names.
"""

import struct
from typing import NamedTuple

import orjson

from chasm_stream.checksum import crc32
from chasm_stream.detector.columns.meaning import Meaning
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged
from chasm_stream.feeds.events import Layout, names_of
from chasm_stream.feeds.settings import MOST_CHANNELS, FeedSettings
from chasm_stream.streams.timing.clock import clock_bytes, upgraded

_MAGIC = b"CHSK"
_VERSION = 4
ID_BYTES = 16
NO_IDS = bytes(2 * ID_BYTES)
"""Those of the last alarm, kept since format 2, and of the last page, kept since format 3."""

_SEAL = struct.Struct("<4sII")  # magic, checksum, checked length
_HEADER = struct.Struct("<HII")  # version, digest of the mapping, length of the names


class Parts(NamedTuple):
    clock: bytes
    ids: bytes
    layout: bytes
    channels: bytes
    detector: bytes | memoryview


def mapping_digest(settings: FeedSettings) -> int:
    """Stands for the settings that give a key's state its meaning."""
    fill = [] if settings.fill == "none" else [settings.fill]
    resampling = [settings.resample, settings.aggregate, *fill] if settings.resample else None
    assembly = [settings.channel_from, sorted(settings.channels)]
    shaping = [sorted(settings.fields), settings.time, settings.time_unit, resampling, assembly]
    shaping += [settings.time_zone] if settings.time_zone else []
    return crc32(orjson.dumps(shaping))


def pack(digest: int, parts: Parts) -> bytes:
    checked = b"".join((_HEADER.pack(_VERSION, digest, len(parts.layout)), *parts[:-1]))
    return b"".join((_SEAL.pack(_MAGIC, crc32(checked), len(checked)), checked, parts.detector))


def unpack(digest: int, data: bytes) -> Parts:
    if len(data) < _SEAL.size + _HEADER.size or not data.startswith(_MAGIC):
        raise CorruptSnapshot("the bytes are not a key's snapshot")
    _, checksum, length = _SEAL.unpack_from(data)
    checked = data[_SEAL.size : _SEAL.size + length]
    if len(checked) != length or length < _HEADER.size or crc32(checked) != checksum:
        raise CorruptSnapshot("the snapshot's checksum does not match")
    version, its_digest, layout_length = _HEADER.unpack_from(checked)
    if version > _VERSION:
        raise NewerSnapshot(f"the snapshot has format {version}, and this release reads up to {_VERSION}")
    if version == 1:
        clock_end = layout_start = _HEADER.size + clock_bytes(version)
    elif len(data) == _SEAL.size + _HEADER.size + layout_length:
        clock_end = layout_start = _HEADER.size
    else:
        clock_end = _HEADER.size + clock_bytes(version)
        layout_start = clock_end + ID_BYTES * min(version - 1, 2)
    layout_end = layout_start + layout_length
    if version < 1 or layout_end > length:
        raise CorruptSnapshot("the snapshot's header is wrong")
    if its_digest != digest:
        raise ShapeChanged("the snapshot was made with other fields, time, resampling or assembly settings")
    clock = checked[_HEADER.size : clock_end]
    return Parts(
        upgraded(clock),
        checked[clock_end:layout_start].ljust(len(NO_IDS), b"\0"),
        checked[layout_start:layout_end],
        checked[layout_end:],
        memoryview(data)[_SEAL.size + length :],
    )


def encode_names(layout: Layout, meaning: Meaning | None) -> bytes:
    """The channels, and with them the meaning of the detector's columns, if those are not just the same."""
    names = {"channels": layout, "meaning": meaning} if meaning else layout
    # Copied, because orjson's result keeps a much larger buffer alive.
    return bytes(memoryview(orjson.dumps(names, default=list)))


def decode_names(encoded: bytes) -> tuple[Layout, Meaning]:
    try:
        names = orjson.loads(encoded)
    except orjson.JSONDecodeError:
        names = None
    if isinstance(names, dict):
        return _as_layout(names.get("channels")), Meaning.from_json(names.get("meaning"))
    return (layout := _as_layout(names)), Meaning.plain(names_of(layout))


def _as_layout(layout: object) -> Layout:
    if type(layout) is int and 0 < layout <= MOST_CHANNELS:
        return layout
    if type(layout) is list and set(map(type, layout)) == {str} and len(set(layout)) == len(layout):
        return tuple(layout)
    raise CorruptSnapshot("the snapshot's channel names can't be read")
