"""Events back to messages in the default shape, which a worker reads without any settings."""

from collections.abc import Iterator
from typing import Any

import orjson

from chasm_stream.feeds.events import Events
from chasm_stream.feeds.times import NANOSECONDS, TIME_LIMIT, time_text


def default_messages(events: Events) -> Iterator[tuple[bytes, bytes]]:
    """Each event's key and value. orjson writes a missing reading as null."""
    columns = events.times, events.has_own_time, events.layout_ids, events.values
    for key, time, own, number, values in zip(events.keys, *(c.tolist() for c in columns), strict=True):
        layout = events.layouts[number]
        message: dict[str, Any] = {
            "values": values[:layout] if isinstance(layout, int) else dict(zip(layout, values, strict=False))
        }
        if own:
            message["ts"] = _timestamp(time)
        yield key, orjson.dumps(message)


def _timestamp(time: int) -> int | str | None:
    # Close to 1970, the size of a number doesn't tell its unit.
    if abs(time) < TIME_LIMIT // 1000:
        return time_text(time)
    return next(time // scale for unit, scale in NANOSECONDS.items() if unit != "s" and time % scale == 0)
