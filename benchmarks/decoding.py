"""CPU time an event of decoding and of `Streams.apply` without the detector, against bare `orjson.loads`.

python benchmarks/decoding.py
"""

import statistics
import time
from unittest import mock

import numpy as np
import orjson

from chasm_stream.detector.bank import Bank, Update
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.table import Streams

BATCH, ROUNDS = 1000, 200
SHAPES = {
    "Bare array": ({}, lambda row, ts: row),
    "`values` array and `ts`": ({}, lambda row, ts: {"values": row, "ts": ts}),
    "Named `values` and `ts`": (
        {},
        lambda row, ts: {"values": dict(zip("abcd", row, strict=True)), "ts": ts},
    ),
    "Four `fields`, resampled": (
        {"fields": "a,b,c,d", "resample": 2},
        lambda row, ts: dict(zip("abcd", row, strict=True), ts=ts),
    ),
}


def measure(settings, shape):
    """Median microseconds an event, of the feed's work and of parsing alone."""
    feed, random = FeedSettings(**settings), np.random.default_rng(0)
    decoder, streams = Decoder(feed), Streams(feed, DetectorSettings())
    keys, slots, costs = [b"key-%d" % number for number in range(BATCH)], None, []
    for step in range(ROUNDS):
        stamp = 1_700_000_000_000 + 1000 * step
        values = [orjson.dumps(shape(row, stamp)) for row in random.normal(size=(BATCH, 4)).tolist()]
        stamps = [stamp] * BATCH
        start = time.thread_time()
        events = decoder.decode(keys, values, stamps).events
        if slots is None:
            slots = np.array([streams.open(events, i) for i in range(BATCH)])
        streams.apply(slots, events)
        middle = time.thread_time()
        list(map(orjson.loads, values))
        costs.append((middle - start, time.thread_time() - middle))
    return [statistics.median(column) / BATCH * 1e6 for column in zip(*costs, strict=True)]


def main():
    print("| Message | µs an event | Against `orjson.loads` |\n|---|---|---|")
    with mock.patch.object(Bank, "update", lambda _, rows, *__, **___: Update(rows, [], {})):
        for name, (settings, shape) in SHAPES.items():
            feed, parsing = measure(settings, shape)
            print(f"| {name} | {feed:.2f} | {feed / parsing:.1f}× |")


if __name__ == "__main__":
    main()
