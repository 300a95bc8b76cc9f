"""JSON within a string, a message's topic, and errors that are no fault of the message."""

import json

import pytest

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.formats import parser
from chasm_stream.feeds.settings import FeedSettings
from tests.feeds.support import EPOCH, decode

READING = {"id": "p", "at": EPOCH, "a": 1.5, "b": 2.5}


@pytest.mark.parametrize("count", [1, 20])
@pytest.mark.parametrize(
    ("payload", "settings"),
    [
        (READING, {"fields": "payload.a,payload.b", "key": "payload.id", "time": "payload.at"}),
        ({"a": 1.5, "b": 2.5}, {"fields": "payload"}),
        ({"body": json.dumps(READING)}, {"fields": "payload.body.a,payload.body.b"}),
        ({"rows": [READING]}, {"each": "payload.rows", "fields": "payload.rows.a,payload.rows.b"}),
        ([{"n": "a", "v": 1.5}, {"n": "b", "v": 2.5}], {"fields": "payload[n=*].v"}),
    ],
)
def test_paths_go_into_a_string_of_json(payload, settings, count):
    events = decode([{"payload": json.dumps(payload)}] * count, **settings).events
    assert (events.layouts, events.values.tolist()) == ([("a", "b")], [[1.5, 2.5]] * count)


@pytest.mark.parametrize("count", [1, 20])
def test_a_path_gives_the_topic(count):
    decoder = Decoder(FeedSettings(key="id,@topic", where="@topic=quotes|trades", fields="a"))
    batch = [None] * count, [json.dumps(READING).encode()] * count, [0] * count
    for topic in "quotes", "trades":
        assert decoder.decode(*batch, topic).events.keys == [f"p,{topic}".encode()] * count
    assert len(decoder.decode(*batch, "news").skips) == count


@pytest.mark.parametrize("error", [MemoryError, OSError, ImportError, RuntimeError])
def test_a_sound_message_is_not_rejected_for_a_fault_of_the_process(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(parser, "parse_plain_batch", fail)
    with pytest.raises(error):
        decode([{"values": [1]}] * 3)


@pytest.mark.parametrize("form", ["json", "otlp"])
def test_opentelemetry_in_protobuf_is_told_the_way_out(form):
    request = b"\n\xa6\x01\n\x17\n\x15\n\thost.name\x12\x08\n\x06pump-1\x12\x8a\x01"
    (reject,) = decode([request], format=form).rejects
    assert "otlp_json" in reject.detail
