"""Seeded: the compiled way through a batch gives exactly what the mapping gives, or stands aside."""

import math
import random

import pytest

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.settings import FeedSettings
from tests.feeds.registry import avro

FORMS = [
    ({}, "[#,#]"),
    ({}, '{"values": [#, #, #], "ts": @}'),
    ({}, ' {"ts":@,"seq":#,"note":"a\\"1.5","values":{"e1":#,"-2":#}}\n'),
    ({"time_unit": "ms", "resample": 1}, '{"values":[#],"values":[#,#],"ts":@}'),
    ({"fields": "b.1,a", "time": "at"}, '{"a":#,"b":[#,#],"at":@}'),
]
ODD = """
    0 -0 0.0 -0.0 1e5 1E-5 1e+400 1e-400 00 01 -01 1. .5 - +1 1.2.3 1e --1 1-1 null true NaN "1.5" 1,2 1]
    9007199254740993 -9007199254740993 9007199254740993.0 9223372036854775807 9223372036854775808
    18446744073709551616 123456789012345678901234567890 0.00000000000000000000001 2.2250738585072011e-308
"""
TIMES = [
    lambda chance: chance.randrange(10**9, 2 * 10**9),
    lambda chance: chance.randrange(10**18, 2 * 10**18),
    lambda chance: round(chance.uniform(1e9, 2e9), chance.randrange(8)),
    lambda chance: chance.choice([1_700_000_000, 1_700_000_000.25]),
    lambda chance: chance.choice([1_700_000_000_123_456, 1_700_000_000_123_456.5]),
]


def number(chance):
    value = chance.gauss(0, 1) * 10 ** chance.randrange(-8, 17)
    return chance.choice([repr(value), f"{value:.{chance.randrange(20)}f}"])


def batch(form, chance):
    time, count = chance.choice(TIMES), 16
    parts = [[{"#": number, "@": time}.get(c, lambda _, c=c: c)(chance) for c in form] for _ in range(count)]
    if chance.random() < 0.7:
        spoiled = chance.choice(parts)
        holes = [at for at, character in enumerate(form) if character in "#@"]
        at = chance.choice(holes) if chance.random() < 0.7 else chance.randrange(len(form))
        spoiled[at] = chance.choice([*ODD.split(), "", " ", "\0"])
    return [b"key"] * count, ["".join(map(str, message)).encode() for message in parts], [5] * count


def rows(events):
    """With values as bytes, so that the last bit and the sign of zero count."""
    return [
        (
            events.keys[i],
            events.times[i],
            events.has_own_time[i],
            events.layout(i),
            events.values[i].tobytes(),
        )
        for i in range(len(events))
    ]


def assert_agreement(decoder, new_batch):
    taken = 0
    for _ in range(600):
        messages = new_batch()
        if (events := decoder._templates.read(*messages)) is not None:
            alone = [
                decoder.decode([key], [value], [stamp]).events
                for key, value, stamp in zip(*messages, strict=True)
            ]
            assert rows(events) == [row for single in alone for row in rows(single)], messages[1]
            taken += 1
    assert 80 < taken < 500


@pytest.mark.parametrize(("settings", "form"), FORMS)
def test_json_agrees_with_the_mapping_bit_for_bit(settings, form):
    chance = random.Random(form)
    assert_agreement(Decoder(FeedSettings(**settings)), lambda: batch(form, chance))


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": n, "type": t} for n, t in fields.items()]}


def timestamp(unit):
    return {"type": "long", "logicalType": f"timestamp-{unit}"}


MODE = {"type": "enum", "name": "Mode", "symbols": ["on", "off"]}
SCHEMAS = [
    ({}, record("R", values={"type": "array", "items": ["double", "null"]}, ts="long")),
    ({}, record("R", values=record("V", a="float", b=["null", "int"]), spare="V", ts=timestamp("micros"))),
    (
        {"time_unit": "ns", "fields": "b,a"},
        record("R", a="long", s="string", b="double", ts=timestamp("millis")),
    ),
    (
        {"fields": "a"},
        record("R", mode=MODE, on="boolean", s=["null", "string"], at=timestamp("millis"), a="int"),
    ),
    ({}, {"type": "array", "items": "float"}),
]


def datum(schema, chance):
    if isinstance(schema, list):
        return datum(chance.choice(schema), chance)
    kind = schema if isinstance(schema, str) else schema["type"]
    return {
        "record": lambda: {field["name"]: datum(field["type"], chance) for field in schema["fields"]},
        "V": lambda: {"a": 1.0, "b": None},
        "array": lambda: [datum(schema["items"], chance) for _ in range(2 if chance.random() < 0.01 else 3)],
        "double": lambda: chance.choice([float(number(chance)), -0.0, math.inf, math.nan]),
        "float": lambda: chance.gauss(0, 1e6),
        "long": lambda: chance.randrange(10**12, 2 * 10**12) if chance.random() < 0.99 else -(2**62) - 1,
        "int": lambda: chance.randrange(-(2**31), 2**31),
        "string": lambda: "é" if chance.random() < 0.01 else "x" * chance.randrange(200),
        "enum": lambda: chance.choice(schema["symbols"]),
        "boolean": lambda: chance.random() < 0.5,
        "null": lambda: None,
    }[kind]()


def avro_batch(schema, chance):
    values = [bytearray(avro(1, schema, datum(schema, chance))) for _ in range(16)]
    if chance.random() < 0.7:
        spoiled = chance.choice(values)
        at = chance.choice([chance.randrange(len(spoiled)), min(chance.randrange(5, 9), len(spoiled))])
        spoiled[at : at + chance.choice([0, 1, 1, 1, 999])] = chance.randbytes(chance.choice([0, 1, 1, 1, 9]))
    return [b"key"] * 16, list(map(bytes, values)), [5] * 16


@pytest.mark.parametrize(("settings", "schema"), SCHEMAS)
def test_avro_agrees_with_the_mapping_bit_for_bit(registry, settings, schema):
    registry.add(1, schema)
    decoder = Decoder(FeedSettings(schema_registry_url=registry.url, **settings))
    chance = random.Random(str(schema))
    decoder.decode(*avro_batch(schema, chance))
    assert_agreement(decoder, lambda: avro_batch(schema, chance))


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("string", "1.5"),
        ("boolean", True),
        (timestamp("millis"), 5),
        ({"type": "int", "logicalType": "date"}, 5),
        (["null", "double", "string"], 1.5),
        (["null", record("V", x="double")], {"x": 1.5}),
        ({"type": "map", "values": "double"}, {"x": 1.5}),
    ],
)
def test_it_stands_aside_for_avro_that_is_no_plain_number(registry, kind, value):
    registry.add(1, schema := record("R", a=kind))
    decoder = Decoder(FeedSettings(schema_registry_url=registry.url, fields="a"))
    messages = [b"key"] * 20, [avro(1, schema, {"a": value})] * 20, [5] * 20
    decoder.decode(*messages)
    assert decoder._templates.read(*messages) is None


@pytest.mark.parametrize(
    ("settings", "key", "value"),
    [
        ({}, b"key", b'{"values": ["1000000", 5]}'),
        ({}, b"key", b'{"values": [null, 5]}'),
        ({}, b"key", b'{"values": [5], "ts": "2024-01-01"}'),
        ({}, b"key", None),
        ({}, None, b"[1]"),
        ({"max_key_bytes": 2}, b"key", b"[1]"),
        ({"max_message_bytes": 4}, b"key", b"[1, 2]"),
        ({"max_channels": 1}, b"key", b"[1, 2]"),
        ({"max_nesting": 2}, b"key", b'{"values": [1], "deep": [[]]}'),
        ({"where": "type=1"}, b"key", b'{"values": [1], "type": 2}'),
    ],
)
def test_it_stands_aside_for_what_only_the_mapping_can_judge(settings, key, value):
    assert Decoder(FeedSettings(**settings))._templates.read([key] * 20, [value] * 20, [5] * 20) is None
