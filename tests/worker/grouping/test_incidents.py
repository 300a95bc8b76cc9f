"""Incidents from real workers."""

import json
import time

import pytest
from confluent_kafka import Producer

from chasm_stream.worker.grouping import waiting
from chasm_stream.worker.grouping.waiting import WaitingNotices
from tests.incidents.test_detect import detect
from tests.incidents.test_grouping import SECOND, page
from tests.support.incidents import SCHEMA, flaws, plant


def test_with_partitions_in_step_the_incidents_equal_those_of_detect(deployment, tmp_path):
    events = plant(
        12, 1100, dict.fromkeys(range(7), range(700, 760)) | {8: range(720, 790), 9: range(900, 1100)}
    )
    expected = {
        record["id"]: record | {"alarms": len(record["alarms"])} for record in detect(tmp_path, events)[0]
    }
    assert [record["key_count"] for record in expected.values()] == [7, 1, 1]

    def have_come(count):
        found = {its["id"]: its | {"alarms": len(its["alarms"])} for its in deployment.incidents()}
        return len(found) == count and (count < len(expected) or found == expected)

    deployment.settings |= {"pages": "5/day", "min_severity": "critical"}
    deployment.create_input(3)
    deployment.send(events[: 12 * 715])
    first = deployment.start().wait_until_ready()
    first.wait_for(lambda: first.metric("chasm_incident_keys") == 7, "the shock pages")
    first.stop()
    deployment.send(events[12 * 715 :])
    second = deployment.start()
    second.wait_for(lambda: have_come(3), "the incidents are those of detect")
    second.wait_for(lambda: second.metric("chasm_incidents_open") == 1, "one is open")
    assert second.metric("chasm_incident_closed") == sum(
        r["paged"] and bool(r["closed"]) for r in expected.values()
    )
    assert {alarm["severity"] for alarm in deployment.alarms()} == {"critical"}

    listed = deployment.command("incidents", "--open", "--json").stdout
    assert [json.loads(line)["keys"] for line in listed.splitlines()] == [["pump-9"]]
    assert deployment.command("state", "reset", "pump-9").returncode == 0
    second.wait_for(lambda: all(its["closed"] for its in deployment.incidents()), "its key is gone")


def test_an_idle_partition_and_a_new_notice_topic_lose_no_page(deployment):
    events = plant(2, 1000, {0: range(700, 760), 1: range(900, 1000)})
    deployment.create_input(2)
    deployment.send(events[:1700], partition=1)
    worker = deployment.start().wait_until_ready()
    worker.wait_for(lambda: [its for its in deployment.incidents() if its["closed"]], "an incident closes")
    worker.stop()
    deployment.kafka.delete_topic(f"{deployment.group}.notices")
    deployment.send(events[1700:], partition=1)
    worker = deployment.start()
    worker.wait_for(lambda: len(deployment.incidents()) == 2, "the next opens")
    assert worker.events("notices_replaced")
    assert flaws(deployment.incident_records(), deployment.alarms()) == []


def test_pages_and_ends_that_are_lost_with_the_notice_topic_are_grouped_once(deployment):
    faults = {0: range(600, 640), 1: range(760, 900), 2: range(960, 1000), 3: range(1150, 1200)}
    events = plant(4, 1200, faults)
    deployment.create_input(1)
    worker = deployment.start().wait_until_ready()
    deployment.send(events[: 4 * 800])
    worker.wait_for(lambda: len(deployment.incidents()) == 2, "one has closed, and one is open")
    worker.stop()

    stalled = deployment.start("tests.worker.grouping.stalled_worker")
    deployment.send(events[4 * 800 :])
    deployment.wait_until_caught_up()
    stalled.stop()
    assert len(deployment.incidents()) == 2
    deployment.kafka.delete_topic(f"{deployment.group}.notices")

    worker = deployment.start()
    expected = [(f"pump-{number}", True, "closed" if number < 3 else "open") for number in faults]
    worker.wait_for(
        lambda: [(*its["keys"], its["paged"], its["status"]) for its in deployment.incidents()] == expected,
        "every page has woken someone",
    )
    assert flaws(deployment.incident_records(), deployment.alarms()) == []


@pytest.mark.parametrize("change", ["emptied", "state_topic", "group_id"])
def test_a_new_state_closes_the_incidents_of_the_old_and_repeats_none(deployment, change):
    events = plant(3, 1800, {0: range(600, 640), 1: range(760, 1800), 2: range(1700, 1800)})
    deployment.create_input(1)
    worker = deployment.start().wait_until_ready()
    deployment.send(events[: 3 * 800])
    worker.wait_for(lambda: len(deployment.incidents()) == 2, "one has closed, and one is open")
    deployment.wait_until_caught_up()
    worker.stop()
    before = deployment.incident_records()

    if change == "emptied":
        deployment.kafka.delete_topic(deployment.state_topic)
    else:
        deployment.settings |= {change: f"{deployment.group}-new", "start_from": "latest"}
    worker = deployment.start().wait_until_ready()
    deployment.send(events[3 * 800 :])
    worker.wait_for(lambda: len(deployment.incidents()) == 3, "the next fault pages")
    closing, *later = deployment.incident_records()[len(before) :]
    SCHEMA.validate(closing)
    assert (closing["id"], closing["status"], closing["ongoing"]) == (before[-1]["id"], "closed", 0)
    assert {key for record in later for key in record["keys"]} == {"pump-2"}


def test_a_partition_with_a_backlog_joins_the_incident_of_the_others(deployment, tmp_path):
    events = plant(8, 1100, dict.fromkeys(range(8), range(700, 760)))
    (expected,) = {record["id"]: record for record in detect(tmp_path, events)[0]}.values()
    deployment.create_input(2)
    worker = deployment.start().wait_until_ready()
    # An open transaction keeps the worker from reading the second partition.
    producer = Producer(deployment.kafka.client | {"transactional.id": f"{deployment.group}-source"})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(deployment.input, b"[1, 2]", b"other", partition=1)
    producer.flush()
    deployment.send([event for event in events if event[0] >= "pump-5"], partition=1)
    deployment.send([event for event in events if event[0] < "pump-5"], partition=0)
    worker.wait_for(lambda: any(its["paged"] for its in deployment.incidents()), "it pages without waiting")
    time.sleep(2 * waiting.LONGEST_WAIT)
    producer.abort_transaction(60)

    def closed():
        return [(its["key_count"], its["closed"]) for its in deployment.incidents() if its["closed"]]

    worker.wait_for(lambda: sum(count for count, _ in closed()) == 8, "every fault has ended")
    assert closed() == [(8, expected["closed"])]
    assert flaws(deployment.incident_records(), deployment.alarms()) == []


def test_history_wakes_nobody_unless_its_fault_goes_on_and_a_silent_key_leaves_its_incident(deployment):
    events = plant(3, 1100, {0: range(700, 760), 1: range(900, 1100)})
    deployment.create_input(1)
    deployment.send(events[:3000])
    worker = deployment.start().wait_until_ready()

    def states():
        return [(its["keys"], its["paged"], its["status"]) for its in deployment.incidents()]

    expected = [(["pump-0"], False, "closed"), (["pump-1"], True, "open")]
    worker.wait_for(lambda: states() == expected, "only the lasting fault pages")
    assert worker.metric("chasm_incident_pages_total") <= 1
    worker.stop()

    # With ten rows a second, the key is soon silent.
    other = deployment.sibling(1)
    other.send([(key, value | {"ts": value["ts"] / 600}) for key, value in events[:3000]])
    worker = other.start(min_silence=0.1).wait_until_ready()
    worker.wait_for(lambda: [its["outcomes"] for its in other.incidents()][1:] == [{"silent": 1}], "silence")


def test_a_notice_waits_for_every_partition_but_not_for_long(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(waiting.time, "monotonic", lambda: now[0])
    notices, (early, late, last) = WaitingNotices(0), (page("a", s * SECOND) for s in (100, 200, 300))
    notices.expect(2)
    notices.add(0, 0, late._replace(key="b"))
    notices.add(0, 1, 1000 * SECOND)
    assert list(notices.due({})) == []
    now[0] = 1
    notices.add(1, 0, early)
    notices.add(1, 1, last)
    notices.add(1, 2, 250 * SECOND)
    assert list(notices.due({})) == [[early], [late._replace(key="b")]]
    now[0] = 0.9 + waiting.LONGEST_WAIT
    assert list(notices.due({})) == []
    now[0] = 1 + waiting.LONGEST_WAIT
    assert list(notices.due({})) == [[last]]


@pytest.mark.parametrize("release", ["caught up", "passed", "stalled", "next page"])
def test_an_end_waits_for_a_partition_that_is_behind(monkeypatch, release):
    now, cleared_at = [0.0], {}
    monkeypatch.setattr(waiting.time, "monotonic", lambda: now[0])
    notices, end = WaitingNotices(0), page("a", 200 * SECOND)._replace(what="end")
    notices.expect(2)
    notices.add(0, 0, end)
    notices.add(0, 1, 1000 * SECOND)
    now[0] = 60
    assert list(notices.due(cleared_at)) == []
    assert notices.time_reached() == end.time
    if release == "caught up":
        cleared_at[1] = 59
    elif release == "passed":
        notices.add(1, 0, 300 * SECOND)
    elif release == "stalled":
        now[0] = waiting.LONGEST_WAIT_OF_AN_END
    else:
        notices.add(0, 2, page("a", 400 * SECOND))
        now[0] += waiting.LONGEST_WAIT
    assert next(notices.due(cleared_at)) == [end]
