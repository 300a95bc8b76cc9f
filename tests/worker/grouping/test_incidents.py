"""Incidents from real workers."""

import json

from chasm_stream.worker.grouping import waiting
from chasm_stream.worker.grouping.waiting import WaitingNotices
from tests.incidents.test_detect import detect
from tests.incidents.test_grouping import SECOND, page
from tests.support.incidents import flaws, plant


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
    assert list(notices.due()) == []
    now[0] = 1
    notices.add(1, 0, early)
    notices.add(1, 1, last)
    notices.add(1, 2, 250 * SECOND)
    assert list(notices.due()) == [[early], [late._replace(key="b")]]
    now[0] = 0.9 + waiting.LONGEST_WAIT
    assert list(notices.due()) == []
    now[0] = 1 + waiting.LONGEST_WAIT
    assert list(notices.due()) == [[last]]
