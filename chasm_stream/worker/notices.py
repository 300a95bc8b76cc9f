"""The notice topic, which has a partition for each of the input's.

It carries that partition's notices and, as a bare number, the event time that the partition has reached.
A notice's Kafka key is a stamp, which says where and when it was written. Its alarm has a copy of both
in a header, in case the topic is lost.
"""

import time
from collections.abc import Iterator
from itertools import count

import orjson

from chasm_stream.incidents.notice import Notice

COPY_HEADER = "chasm.notice"
_TYPES = list(map(type, Notice(0, "", 0, "end")))


def write_notice(notice: Notice) -> bytes:
    return orjson.dumps(tuple(notice))


def new_stamps(partition: int) -> Iterator[bytes]:
    """Yield stamps for the notices of one commit. They differ even where the clock is coarse."""
    return (b"%d/%d" % (partition, written_at) for written_at in count(time.time_ns()))


def read_stamp(stamp: bytes | None) -> tuple[int, int] | None:
    """The partition and the time. Earlier releases wrote no stamp."""
    partition, _, written_at = (stamp or b"").partition(b"/")
    return (int(partition), int(written_at)) if partition.isdigit() and written_at.isdigit() else None


def read_message(value: bytes) -> Notice | int | None:
    """Return None for another program's message."""
    try:
        fields = orjson.loads(value)
        if isinstance(fields, int):
            return fields
        notice = Notice(*fields[: len(Notice._fields)])
    except (ValueError, TypeError, KeyError):
        return None
    return notice if list(map(type, notice)) == _TYPES else None
