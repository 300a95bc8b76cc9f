"""Events, made cheaply enough that the benchmark's own producer is not the limit."""

import csv
import gzip
import time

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
_WEATHER_KEYS = 200


class Feed:
    """Keys that take turns. Event `n` is step `n // keys` of key `n % keys`."""

    def __init__(self, rows, keys, first_time, period, prefix="key"):
        self.keys, self.channels, self.prefix = keys, len(rows[0]), prefix
        self.first_time, self.period = first_time, period
        self._starts = self._clocks = np.zeros(keys, np.int64)
        self._pool = [self._encoded(row) for row in rows]

    def messages(self, first, stop):
        """(value, key) pairs."""
        steps, numbers = np.divmod(np.arange(first, stop), self.keys)
        name = self.prefix.encode() + b"-%d"
        times = (self.first_time + self.period * (steps + self._clocks[numbers])).tolist()
        values = self._stamped(self._rows(steps + self._starts[numbers], first).tolist(), times)
        return zip(values, [name % number for number in numbers.tolist()], strict=True)

    def number_of(self, key, time):
        """The event of this key and time."""
        number = int(key.removeprefix(f"{self.prefix}-"))
        return ((time - self.first_time) // self.period - int(self._clocks[number])) * self.keys + number

    def _encoded(self, row):
        return orjson.dumps({"values": row})[:-1] + b',"ts":%d}'

    def _stamped(self, rows, times):
        return [self._pool[row] % time for row, time in zip(rows, times, strict=True)]

    def _rows(self, steps, first):
        raise NotImplementedError


class Weather(Feed):
    """A year of real readings, cut into keys: each starts at a place of its own, and goes round the year."""

    def __init__(self, data, is_in_step=False):
        """Keys that are in step have the same times, and not those of their readings."""
        self.file = data / "feeds" / "ordinary" / "weather.csv.gz"
        with gzip.open(self.file, "rt") as file:
            _, *lines = csv.reader(file)
        first, second = np.array([line[0] for line in lines[:2]], "M8[s]").astype(np.int64).tolist()
        super().__init__([list(map(float, line[1:])) for line in lines], _WEATHER_KEYS, first, second - first)
        self._starts = np.arange(self.keys) * (len(lines) // self.keys)
        if not is_in_step:
            self._clocks = self._starts

    def _rows(self, steps, first):
        return steps % len(self._pool)


class Noise(Feed):
    def __init__(self, keys, channels=4, first_time=1_700_000_000, period=1, prefix="key"):
        rows = np.random.default_rng(0).normal(size=(_POOL, channels)).round(5).tolist()
        super().__init__(rows, keys, first_time, period, prefix)

    @classmethod
    def like(cls, feed):
        return cls(feed.keys, feed.channels, feed.first_time, feed.period)

    def _rows(self, steps, first):
        return np.random.default_rng(first).integers(_POOL, size=len(steps))


class NamedNoise(Noise):
    def _encoded(self, row):
        return orjson.dumps({"values": dict(zip(CHANNELS, row, strict=True))})[:-1] + b',"ts":%d}'


class AvroNoise(Noise):
    """Its events have no time of their own."""

    def _encoded(self, row):
        return avro(1, AVRO_SCHEMA, dict(zip(CHANNELS, row, strict=True)))

    def _stamped(self, rows, times):
        return [self._pool[row] for row in rows]


class Churn(Noise):
    """Each key gives way to a new one after `lifetime` events."""

    def __init__(self, keys, lifetime):
        super().__init__(keys)
        self._lifetime = lifetime

    def messages(self, first, stop):
        steps, numbers = np.divmod(np.arange(first, stop), self.keys)
        numbers += self.keys * ((steps + numbers % self._lifetime) // self._lifetime)
        pairs = zip(super().messages(first, stop), numbers.tolist(), strict=True)
        return ((value, b"key-%d" % number) for (value, _), number in pairs)


def fill(deployment, feed, events, stamped_rate=None):
    """Returns the bytes of the keys and values. Kafka's timestamps can be those of a steady rate."""
    producer, size, now = deployment.producer, 0, time.time()
    for first in range(0, events, _CHUNK):
        stamp = int(1000 * (now - (events - first) / stamped_rate)) if stamped_rate else 0
        for value, key in feed.messages(first, min(first + _CHUNK, events)):
            producer.produce(deployment.input, value, key, timestamp=stamp)
            size += len(value) + len(key)
        while len(producer) > 2 * _CHUNK:
            producer.poll(0.005)
    assert producer.flush(120) == 0
    return size
