"""What the console keeps in memory."""

import numpy as np
import orjson
import pytest
from confluent_kafka import Message

from chasm_stream.console.alarm import read_alarm
from chasm_stream.console.directory import KeyDirectory, Place
from chasm_stream.console.index import AlarmIndex, Entry, newest_first
from tests.console.support import as_alarm, record


def entry(key, index, written=None, **fields):
    return Entry.of(as_alarm(record(key, index, **fields), index if written is None else written))


def test_an_alarm_without_a_severity_is_a_page():
    assert "severity" not in record()
    assert entry("a", 500).is_page
    assert as_alarm(record()).whole()["severity"] == "critical"


@pytest.mark.parametrize(
    "value",
    [None, b"", b"\xff", b"[]", b"{}"]
    + [
        orjson.dumps(record() | wrong)
        for wrong in (
            {"id": "../x"},
            {"kind": '"><b>'},
            {"time": "0001-01-01T00:00:00+05:00"},
            {"source": {"file": "a.csv", "row": 1}},
            {"source": {"topic": "t", "partition": -1, "offset": 0}},
        )
    ],
)
def test_other_messages_are_not_alarms(value):
    assert read_alarm(Message(value=value)) is None
    assert read_alarm(Message(value=orjson.dumps(record()))).record.key == "pump"


def test_a_full_index_drops_the_oldest_and_routine_alarms_never_push_out_a_page():
    index = AlarmIndex(room=20_000)
    page = as_alarm(record("old page"), written=0)
    for alarm in page, page:
        index.add(alarm)
    for written in np.random.default_rng(0).permutation(500).tolist():
        index.add(as_alarm(record("routine", written, severity="info"), written))
    kept = index.of_key("routine")
    assert 10 < len(kept) == 500 - index.dropped
    assert sum(entry.size for entry in kept) <= 20_000
    assert [entry.written for entry in kept] == list(range(499, 499 - len(kept), -1))
    assert [entry.alarm() for entry in index.of_key("old page")] == [page]


def test_a_wrong_clock_neither_buries_a_page_nor_pins_it_on_top():
    pages = [entry("future", 10**9, written=1), entry("right", 500, written=2), entry("past", 20, written=3)]
    assert [page.key for page in newest_first(pages)] == ["past", "right", "future"]


def test_the_directory_follows_keys_that_move_and_expire_and_stays_in_its_room():
    keys = KeyDirectory(room=1000)

    def saved(key, partition=0, offset=0, value=b"state"):
        keys.add(Message(key=key, partition=partition, offset=offset, value=value))

    saved(b"progress")
    saved(b"key/Pump")
    saved(b"key/Pump", partition=1, offset=7)
    saved(b"key/Pump", value=None)
    assert (keys.matching(bool), keys.get("Pump"), len(keys)) == (["Pump"], Place(1, 7), 1)
    for number in range(100):
        saved(b"key/%d" % number)
        saved(b"key/%d" % number, value=None)
    assert (len(keys), keys.overflowed) == (1, False)
    for number in range(100):
        saved(b"key/%d" % number)
    assert (len(keys), keys.overflowed) == (4, True)
