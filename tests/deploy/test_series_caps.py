"""Which keys get series, with the worker's own table of keys."""

import time

import numpy as np
import pytest
from prometheus_client import generate_latest

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.kafka.records import KeyFacts, write_snapshot
from chasm_stream.settings.loading import load_settings
from chasm_stream.streams.table import Streams
from chasm_stream.telemetry.collectors import OTHER_KEYS
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.keys.series import KeySeries
from chasm_stream.worker.partition import Partition

# docs/metrics.md promises no more than this beside the series of keys and partitions.
FIXED_SERIES = 150


class Table:
    """Armed keys, all copies of one that has learned from noise."""

    def __init__(self, count, **flags):
        settings = load_settings(flags | {"arl0": 1e10})
        self.keys = Keys(Streams(settings.feed, settings.detector), settings.worker)
        self.metrics = Metrics(settings.telemetry, Health(60))
        self.current, self.partition = self.metrics.current, Partition(0)
        self._series = KeySeries(self.keys, self.current, settings.telemetry)
        self._decoder, self._random = Decoder(settings.feed), np.random.default_rng(0)

        self.learning = self._admit()
        self.feed(np.full(300, self.learning))
        learned = self.keys.streams.dump(self.learning)
        self.keys.unload(self.partition, b"first")
        self.learning = self._admit()
        for number in range(count):
            key = b"key-%d" % number
            self.keys.load(self.partition, {key: write_snapshot(key, KeyFacts(0, 0, 0, 0, 0, 0, 0), learned)})
        self.slots = np.setdiff1d(self.keys.slots_of(self.partition), self.learning)

    def _admit(self):
        self.keys.admit(self.partition, 0, self._noise(1).layout(0), {b"first": 0})
        return self.partition.slots[b"first"]

    def feed(self, slots):
        self.keys.streams.apply(slots, self._noise(len(slots)))

    def alarm(self, slots):
        for slot in slots:
            self.keys.note_alarm(slot, "level")
            self.keys.note_page(slot, 0)

    def refresh(self, slots=None):
        slots = self.keys.slots_of(self.partition) if slots is None else slots
        self._series.refresh(slots, self.keys.streams.status(slots).nearness, [self.partition])
        return set(self.current.readings)

    def nearest(self):
        return self.keys.names[self.slots[self.keys.streams.status(self.slots).nearness.argmax()]].decode()

    def _noise(self, count):
        values = [b"[%f,%f]" % tuple(row) for row in self._random.standard_normal((count, 2)).tolist()]
        return self._decoder.decode([b"first"] * count, values, [0] * count).events


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_100000_keys_stay_under_the_cap_and_a_scrape_holds_nothing_that_the_loop_needs():
    table = Table(100_000)
    table.feed(table.slots)
    table.alarm(table.slots[::2])
    table.refresh()
    lines = [line for line in generate_latest(table.metrics.registry).splitlines() if line[:1] != b"#"]
    of_keys = [line for line in lines if b'key="' in line]
    assert len(of_keys) == 3 * 200 + 2 * 500
    assert len(lines) - len(of_keys) <= FIXED_SERIES

    halted_scrape = table.metrics.registry.collect()
    before = next(family for family in halted_scrape if family.name == "chasm_key_d2")
    table.alarm(table.slots[1::2])
    assert table.refresh() != {sample.labels["key"] for sample in before.samples}
    assert [s.labels for s in next(halted_scrape).samples] == [s.labels for s in before.samples]


def test_keys_on_show_are_replaced_no_faster_than_all_in_five_minutes(clock):
    table = Table(3000, max_key_series=20)
    ever_shown = table.refresh()
    for _ in range(60):
        clock[0] += 5
        table.feed(np.repeat(table.slots, 2))
        ever_shown |= table.refresh()
    assert 20 < len(ever_shown) <= 40


def test_a_key_that_is_learning_takes_no_place():
    table = Table(5, max_key_series=5)
    assert table.refresh(np.array([table.learning])) == set()
    assert table.refresh() == {f"key-{number}" for number in range(5)}


def test_a_storm_leaves_room_for_the_nearest_key():
    table = Table(100, max_key_series=10)
    table.feed(np.repeat(table.slots, 20))
    table.alarm(slot for slot in table.slots if table.keys.names[slot].decode() != table.nearest())
    assert table.nearest() in table.refresh()


@pytest.mark.parametrize(
    ("cap", "expected"),
    [(3, {"key-0", "key-1", "key-2"}), (2, {"key-2", OTHER_KEYS}), (0, {OTHER_KEYS})],
)
def test_alarms_beyond_the_cap_share_one_series(cap, expected):
    table = Table(3, max_alarm_series=cap, max_key_series=0)
    table.alarm(table.slots)
    table.keys.ledger["alarmed_at"][table.slots] += [-2, -1, 0]
    assert table.refresh() == set()
    assert set(table.current.last_alarms) == expected
