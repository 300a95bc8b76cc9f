"""What the console keeps in memory."""

import numpy as np
import orjson
import pytest
from confluent_kafka import Message

from chasm_stream.console.alarm import read_alarm
from chasm_stream.console.directory import KeyDirectory, Place
from chasm_stream.console.index import alarm_index, incident_index
from tests.console.support import as_alarm, as_message, incident, record


def test_an_alarm_without_a_severity_is_a_page():
    assert "severity" not in record()
    assert as_alarm(record()).is_page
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
    index = alarm_index(room=20_000)
    for written in 0, 7:
        index.add(as_message(record("old page"), written))
    for written in np.random.default_rng(0).permutation(500).tolist():
        index.add(as_message(record("routine", written, severity="info"), written))
    *kept, page = index.newest_first()
    assert 10 < len(kept) == 500 - index.dropped
    assert sum(700 + len(alarm.packed) for alarm in kept) <= 20_000
    assert [alarm.written for alarm in kept] == list(range(499, 499 - len(kept), -1))
    assert page == as_alarm(record("old page"), written=0)


def test_a_full_index_keeps_the_open_incidents_and_only_their_last_records():
    index = incident_index(room=20_000)
    for number in range(100):
        index.add(as_message(incident(number), written=number))
        if number:
            index.add(as_message(incident(number, is_closed=True), written=number))
    assert index.dropped > 80
    assert [its.id for its in index.newest_first() if not its.closed] == [incident(0)["id"]]


def test_a_wrong_clock_neither_buries_a_page_nor_pins_it_on_top():
    index = alarm_index()
    for written, (key, row) in enumerate({"future": 10**9, "right": 500, "past": 20}.items()):
        index.add(as_message(record(key, row), written))
    assert [page.key for page in index.newest_first()] == ["past", "right", "future"]


def test_the_directory_follows_keys_that_move_and_expire_and_stays_in_its_room():
    keys = KeyDirectory(most_keys=4)

    def saved(key, partition=0, offset=0, value=b"state"):
        keys.add(Message(key=key, partition=partition, offset=offset, value=value))

    saved(b"progress")
    saved(b"key/Pump")
    saved(b"key/Pump", partition=1, offset=7)
    saved(b"key/Pump", value=None)
    assert keys.places == {"Pump": Place(1, 7)}
    for number in range(100):
        saved(b"key/%d" % number)
        saved(b"key/%d" % number, value=None)
    assert (len(keys.places), keys.overflowed) == (1, False)
    for number in range(100):
        saved(b"key/%d" % number)
    assert (len(keys.places), keys.overflowed) == (4, True)
