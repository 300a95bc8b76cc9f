"""Events of dimension 4, made cheaply enough that the benchmark's own producer is not the limit."""

import numpy as np
import orjson

from tests.feeds.registry import avro

CHANNELS = "abcd"
AVRO_SCHEMA = {
    "type": "record",
    "name": "Reading",
    "fields": [{"name": n, "type": "double"} for n in CHANNELS],
}
_POOL = 50_000
_CHUNK = 20_000


def value_pool(shape="array", shift=0.0):
    """Messages to draw from at random. The JSON ones are left open for their time."""
    rows = (np.random.default_rng(0).normal(size=(_POOL, 4)) + shift).round(5).tolist()
    if shape != "array":
        rows = [dict(zip(CHANNELS, row, strict=True)) for row in rows]
    if shape == "avro":
        return [avro(1, AVRO_SCHEMA, row) for row in rows]
    return [orjson.dumps({"values": row})[:-1] + b',"ts":' for row in rows]


def fill(deployment, events, keys, shape="array", lifetime=0):
    """Keys take turns. With a lifetime, each gives way to a new key after that many events."""
    pool, random, producer = value_pool(shape), np.random.default_rng(1), deployment.producer
    for first in range(0, events, _CHUNK):
        numbers = np.arange(first, min(first + _CHUNK, events))
        steps, names = np.divmod(numbers, keys)
        if lifetime:
            names += keys * ((steps + names % lifetime) // lifetime)
        draws = random.integers(_POOL, size=len(numbers))
        for step, name, draw in zip(steps.tolist(), names.tolist(), draws.tolist(), strict=True):
            value = pool[draw] if shape == "avro" else b"%b%d}" % (pool[draw], 1_700_000_000 + step)
            producer.produce(deployment.input, value, b"key-%d" % name)
        while len(producer) > 2 * _CHUNK:
            producer.poll(0.005)
    assert producer.flush(120) == 0
