"""Pumps whose readings are known, and alarms written to order."""

import hashlib
from datetime import UTC, datetime

import numpy as np
import orjson
from confluent_kafka import TIMESTAMP_CREATE_TIME, Message

from chasm_stream.console.alarm import read_alarm

EPOCH = 1_700_000_000
CHANNELS = ("heat", "flow", "pressure")
# Text that means something to HTML, a template, an address, a terminal and the spelling of binary keys.
AWKWARD = '</script><img src=x onerror=alert(1)>{{ 7*7 }}/../?a=b&c#d+%20\\x41\x1b[2J"é'


def pump_readings(seed, steps, fault_at=None, channel="flow"):
    readings = np.random.default_rng(seed).normal([85, 40, 4], 1, (steps, len(CHANNELS)))
    if fault_at:
        readings[fault_at:, CHANNELS.index(channel)] += 6
    return readings.round(3)


def pump_events(pumps, first=0):
    """The pumps take turns, once a second."""
    return [
        (key, {"ts": EPOCH + step, "values": dict(zip(CHANNELS, readings[step].tolist(), strict=True))})
        for step in range(first, max(map(len, pumps.values())))
        for key, readings in pumps.items()
        if step < len(readings)
    ]


def record(key="pump", index=500, delay=10, pace=1, source=("events", 0, 0), **fields):
    def moment(index):
        time = datetime.fromtimestamp(EPOCH + index * pace, UTC)
        return {"index": index, "time": time.isoformat().replace("+00:00", "Z")}

    return {
        "schema_version": 1,
        "id": hashlib.sha256(f"{key} {index} {source}".encode()).hexdigest()[:32],
        "key": key,
        **moment(index),
        "kind": "level",
        "d2": 1.0,
        "chart": {"name": "level", "statistic": 20.0, "threshold": 10.0},
        "start": moment(max(index - delay, 0)),
        "eigenvalues": {"before": [], "after": []},
        "channels": [{"index": 1, "name": "flow", "share": 1.0}],
        "summary": "flow rose",
        "source": dict(zip(("topic", "partition", "offset"), source, strict=True)),
        **fields,
    }


def as_message(fields, written=0.0):
    return Message(value=orjson.dumps(fields), timestamp=(TIMESTAMP_CREATE_TIME, round(1000 * written)))


def as_alarm(fields, written=0.0):
    return read_alarm(as_message(fields, written))


def incident(number, is_closed=False, **fields):
    return {
        "schema_version": 1,
        "id": f"{number + 0xABC000:x}".ljust(32, "0"),
        "status": "closed" if is_closed else "open",
        "paged": True,
        "opened": "2025-01-01T00:00:00Z",
        "closed": "2025-01-02T00:00:00Z" if is_closed else None,
        "keys": ["pump"],
        "key_count": 1,
        "alarms": [f"{number:032}"],
        "rarity": 1e6,
        "summary": "pump: flow rose",
        **fields,
    }
