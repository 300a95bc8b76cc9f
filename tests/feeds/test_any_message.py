"""Seeded: with any key, value and headers, in every format, a message is applied, skipped or rejected."""

import json
import random
import uuid

import pytest
from confluent_kafka import Message

from chasm_stream.feeds.decoder import UNFORESEEN, Decoder
from chasm_stream.feeds.settings import FeedSettings
from tests.feeds.registry import PUMP, framed
from tests.feeds.test_decoder_properties import altered, damaged
from tests.feeds.test_otlp import metric, resource
from tests.feeds.test_protobuf_types import EVERYTHING, ODD_FIELDS, All, add, sent
from tests.feeds.test_registry import reading

ROW = {"values": {"flow": 1.5}, "ts": 45000, "id": "a", "flow": 2}
DOCUMENTS = [
    ROW,
    {"a": [{"id": "x", "rows": [ROW, ROW]}]},
    {"resourceMetrics": [resource(metric("flow", asInt=1))]},
]
DOCUMENTS = json.loads(json.dumps(DOCUMENTS))
BODIES = [
    b'm,t=1 flow=1.5,b=2i 1700000000\nm,t=2 flow=1,b="2"',
    b"2024-01-01 12:00 note: " + json.dumps(ROW).encode(),
    reading(flow=1.0, schema_id=2),
    framed(3, json.dumps(ROW).encode()),
    *(sent(All(flow=1.5, values={"flow": 1}, **odd)) for odd in ODD_FIELDS[::2]),
]
SETTINGS = [
    {},
    {"fields": "flow", "key": "@key"},
    {"fields": "flow,values", "key": "@key.id,id", "time": "ts", "time_format": "spreadsheet"},
    {"each": "a.*.rows", "fields": "a.rows.flow", "rules": [{"match": "k*", "ignore": True}]},
    {"fields": "a[id=*].rows.0.flow", "where": "a.*.id=x"},
    {"format": "influx"},
    {"format": "log", "time": "@time"},
    {"format": "otlp"},
]


def arbitrary(chance):
    document = chance.choice(DOCUMENTS)
    sound = chance.choice([json.dumps(document).encode(), chance.choice(BODIES)])
    return chance.choice(
        [
            *(None, b"", b"k", sound, sound, sound, damaged(sound, chance)),
            json.dumps(altered(document, chance)).encode(),
            chance.choice([b"", b"\0", b"\1"]) + chance.randbytes(chance.randrange(24)),
        ]
    )


@pytest.mark.parametrize("guids", ["served", "no such call"])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_the_decoder_never_raises_or_waits(registry, settings, guids):
    add(registry, 1, EVERYTHING)
    guid = b"\1" + uuid.UUID(registry.add(2, PUMP)).bytes
    registry.add(3, {"type": "object"}, schemaType="JSON")
    registry.failure = lambda path: 404 if guids != "served" and "/guids/" in path else None
    decoder = Decoder(FeedSettings(schema_registry_url=registry.url, **settings))
    chance, applied = random.Random(f"{settings}{guids}"), 0

    def header():
        name = chance.choice(["__value_schema_id", "__key_schema_id", "", "é\0"])
        return name, chance.choice([None, b"", b"\0", framed(1, b""), framed(3, b""), guid, guid[:9], b"{"])

    for _ in range(30):
        messages = [
            Message(
                topic="t",
                key=chance.choice([arbitrary(chance), b'{"id": 1}']),
                value=arbitrary(chance),
                headers=[header() for _ in range(chance.choice([0, 0, 0, 1, 3]))],
            )
            for _ in range(10)
        ]
        decoded = decoder.decode_messages(messages, [chance.choice([-1, 0, 1, 2**62]) for _ in messages])
        used, rejected = set(decoded.events.positions.tolist()), [r.position for r in decoded.rejects]
        assert sorted([*used | {skip.position for skip in decoded.skips}, *rejected]) == list(range(10))
        assert [reject for reject in decoded.rejects if UNFORESEEN in reject.detail] == []
        applied += len(used)
    assert applied
