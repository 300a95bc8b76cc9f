"""The records of the regrouped topic. Each is a parcel of decoded events, which costs little to read.

After the frame of a state record come the length of a JSON head, the head, a row for each event, the events'
values and their keys. A record without a value only shows that the deployment regroups.
"""

import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import orjson

from chasm_stream.feeds.events import Events, Flags, width_of
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.kafka import records
from chasm_stream.worker.regrouping.places import Placed, are_below
from chasm_stream.worker.regrouping.position import Position

MOST_EVENTS = 500
_MOST_BYTES = 500_000
_NAME = b"regrouped"
_SHAPING = {"format", "each", "key", "default_key", "fields", "channel_from", "channels"}
_SHAPING |= {"resample", "siblings", "baskets"}
_ROW = np.dtype(
    [
        ("place", "<i8"),
        ("time", "<i8"),
        ("repeat", "<i8"),
        ("sent_ms", "<i8"),
        ("layout", "<u2"),
        ("key_length", "<u2"),
        ("has_own_time", "?"),
        ("is_quiet", "?"),
        ("is_history", "?"),
        ("is_written", "?"),
    ]
)


class Parcel(NamedTuple):
    placed: Placed
    topics: list[str]  # by the numbers in its places
    is_quiet: Flags
    is_history: Flags
    is_written: Flags
    usable_share: float  # of the input's recent messages
    digest: int


def digest_of(feed: FeedSettings) -> int:
    """Stands for the settings that give an event its key and channels."""
    shaping = {its.model_dump_json(include=_SHAPING, exclude_defaults=True) for its in feed.under_each_rule()}
    return zlib.crc32("".join(sorted(shaping)).encode())


def partition_of(key: bytes, partitions: int) -> int:
    return zlib.crc32(key) % partitions


def pack(
    placed: Placed, position: Position, usable_share: float, partitions: int, digest: int = 0
) -> Iterator[tuple[int, bytes]]:
    """Records, each with its partition. A key's events keep their order."""
    events = placed.events
    rows = np.zeros(count := len(events), _ROW)
    rows["place"], rows["time"], rows["sent_ms"] = events.positions, events.times, placed.sent_ms
    rows["repeat"] = 0 if events.repeats is None else events.repeats
    rows["has_own_time"], rows["key_length"] = events.has_own_time, list(map(len, events.keys))
    rows["is_quiet"] = are_below(events.positions, position.quiet_until)
    rows["is_history"] = are_below(events.positions, position.history_until)
    rows["is_written"] = are_below(events.positions, position.written_until)
    targets = np.fromiter(map(zlib.crc32, events.keys), np.int64, count) % partitions
    order = np.argsort(targets, kind="stable")
    bounds = targets[order].searchsorted(np.arange(partitions + 1)).tolist()
    for number, (start, stop) in enumerate(pairwise(bounds)):
        pieces = [order[first : min(first + MOST_EVENTS, stop)] for first in range(start, stop, MOST_EVENTS)]
        while pieces:
            piece = pieces.pop(0)
            used, layout_ids = np.unique(events.layout_ids[piece], return_inverse=True)
            layouts, own = [events.layouts[each] for each in used.tolist()], rows[piece]
            own["layout"] = layout_ids
            head = orjson.dumps([len(piece), layouts, position.topics, usable_share, digest])
            values = events.values[piece, : max(map(width_of, layouts))].astype("<f8", copy=False)
            keys = map(events.keys.__getitem__, piece.tolist())
            body = b"".join([len(head).to_bytes(4, "little"), head, own.tobytes(), values.tobytes(), *keys])
            if len(body) > _MOST_BYTES and len(piece) > 1:
                pieces[:0] = np.array_split(piece, 2)
            else:
                yield number, records.write_part(_NAME, body)


def unpack(record: bytes) -> Parcel:
    """Raises CorruptSnapshot or NewerSnapshot."""
    body = records.read_part(_NAME, record)
    start = 4 + int.from_bytes(body[:4], "little")
    count, layouts, topics, usable_share, digest = orjson.loads(body[4:start])
    layouts = [layout if isinstance(layout, int) else tuple(layout) for layout in layouts]
    rows = np.frombuffer(body, _ROW, count, start)
    values = np.frombuffer(body, "<f8", count * max(map(width_of, layouts)), start + rows.nbytes)
    first_key = start + rows.nbytes + values.nbytes
    ends = (first_key + rows["key_length"].cumsum(dtype=np.int64)).tolist()
    events = Events(
        rows["place"].copy(),
        [body[begin:end] for begin, end in pairwise([first_key, *ends])],
        rows["time"].copy(),
        rows["has_own_time"].copy(),
        layouts,
        rows["layout"].astype(np.int64),
        values.reshape(count, -1).copy(),
        rows["repeat"].copy(),
    )
    placed = Placed(events, rows["sent_ms"])
    flags = rows["is_quiet"], rows["is_history"], rows["is_written"]
    return Parcel(placed, topics, *flags, usable_share, digest)
