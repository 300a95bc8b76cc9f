"""The notice topic, which has a partition for each of the input's.

It carries that partition's notices and, as a bare number, the event time that the partition has reached.
"""

import orjson

from chasm_stream.incidents.notice import Notice

_TYPES = list(map(type, Notice(0, "", 0, "end")))


def write_notice(notice: Notice) -> bytes:
    return orjson.dumps(tuple(notice))


def write_time_reached(time: int) -> bytes:
    return b"%d" % time


def read_message(value: bytes) -> Notice | int | None:
    """None for another program's message."""
    try:
        fields = orjson.loads(value)
        if isinstance(fields, int):
            return fields
        notice = Notice(*fields[: len(Notice._fields)])
    except (ValueError, TypeError, KeyError):
        return None
    return notice if list(map(type, notice)) == _TYPES else None
