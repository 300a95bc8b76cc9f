"""Series with a known change, and a worker's handling of messages without the broker."""

import json
from collections import defaultdict

import numpy as np

from chasm_stream import Detector
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.streams.context import Context
from chasm_stream.streams.table import Streams
from chasm_stream.streams.timing.watermark import Watermark

EPOCH = 1_700_000_000


def changing_series(dim=2, length=600, seed=0):
    """Its memory flips sign halfway. Rounded, so that any spelling of the numbers keeps them exactly."""
    rows = np.random.default_rng(seed).normal(size=(length, dim))
    for i in range(1, length):
        rows[i] += (0.8 if i < length // 2 else -0.8) * rows[i - 1]
    return rows.round(4)


def expected_alarms(rows, **settings):
    alarms = Detector(dim=rows.shape[1], **settings).update_many(rows)
    assert alarms, "the test needs data that alarms"
    return [(alarm.index, alarm.kind, alarm.d2) for alarm in alarms]


def essentials(records):
    return [(record["index"], record["kind"], record["d2"]) for record in records]


def encoded(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


def decode(values, kafka_key=b"k", timestamp=0, **settings):
    count = len(values)
    return Decoder(FeedSettings(**settings)).decode(
        [kafka_key] * count, list(map(encoded, values)), [timestamp] * count
    )


class Feed:
    def __init__(self, detector=None, **settings):
        self.settings = FeedSettings(**settings), DetectorSettings(**detector or {})
        self.decoder = Decoder(self.settings[0])
        self.streams = Streams(*self.settings, trace=True)
        self.slots = {}
        self.alarms, self.rejects, self.skips, self.seen = [], [], [], []
        self.offset = self.gaps = 0
        self.watermark, self.clock_resets, self.rows = Watermark(), [], defaultdict(list)

    def send(self, values, keys=None, timestamps=None):
        count = len(values)
        decoded = self.decoder.decode(
            keys or [b"k"] * count, list(map(encoded, values)), timestamps or [0] * count
        )
        events = decoded.events
        for i, key in enumerate(events.keys):
            if key not in self.slots:
                self.slots[key] = self.streams.open(events, i)
        slots = np.array([self.slots[key] for key in events.keys], np.int64)
        applied = self.streams.apply(slots, events, Context(self.watermark, self.slots))
        self.clock_resets += applied.clock_resets
        for finding in applied.findings:
            source = {"topic": "t", "partition": 0, "offset": self.offset + finding.position}
            self.alarms.append(self.streams.record(finding, source))
        self.rejects += sorted(
            (self.offset + r.position, r.reason) for r in decoded.rejects + applied.rejects
        )
        self.skips += sorted((self.offset + s.position, s.reason) for s in decoded.skips + applied.skips)
        for trace in applied.traces:
            vectors = np.where(np.isnan(trace.values), None, trace.values).tolist()
            self.seen += zip((trace.times / 1e9).tolist(), vectors, strict=True)
            names = {slot: key.decode(errors="replace") for key, slot in self.slots.items()}
            for slot, row in zip(trace.slots.tolist(), self.seen[-len(vectors) :], strict=True):
                self.rows[names[slot]].append(row)
        self.offset += count
        self.gaps += applied.gaps
        return self

    def state(self):
        return {key: self.streams.dump(slot) for key, slot in self.slots.items()}

    def restart(self):
        saved, self.watermark = self.state(), Watermark(self.watermark.to_bytes())
        self.streams = Streams(*self.settings, trace=True)
        self.slots = {key: self.streams.load(data, key) for key, data in reversed(saved.items())}
