"""Seeded: the compiled way through a batch gives exactly what the mapping gives, or stands aside."""

import random

import pytest

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.settings import FeedSettings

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


@pytest.mark.parametrize(("settings", "form"), FORMS)
def test_it_agrees_with_the_mapping_bit_for_bit(settings, form):
    decoder, chance, taken = Decoder(FeedSettings(**settings)), random.Random(form), 0
    for _ in range(600):
        messages = batch(form, chance)
        if (events := decoder._templates.read(*messages)) is not None:
            alone = [
                decoder.decode([key], [value], [stamp]).events
                for key, value, stamp in zip(*messages, strict=True)
            ]
            assert rows(events) == [row for single in alone for row in rows(single)], messages[1]
            taken += 1
    assert 80 < taken < 500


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
