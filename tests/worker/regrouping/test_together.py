"""Siblings and a basket, whose members come in two topics of six partitions."""

import time
from operator import itemgetter

import pytest

from tests.support.fleet import CURRENCIES, Plant
from tests.support.waiting import wait_until


@pytest.fixture
def plant(deployment):
    deployment.settings |= {"resample": 1, "allowed_lateness": 3, "siblings": "inv-*"}
    deployment.settings["baskets"] = {"majors": CURRENCIES}
    deployment.create_input(6)
    deployment.add_input(6)
    return deployment


def send(deployment, events):
    for topic, prefix in zip(deployment.inputs, ("inv", "fx"), strict=True):
        deployment.send((event for event in events if event[0].startswith(prefix)), topic)


def assert_as_detect(deployment, events):
    deployment.wait_until_caught_up()
    expected = deployment.detected(events)
    assert {"majors", "inv-3"} <= {alarm["key"] for alarm in expected if alarm["severity"] == "critical"}
    assert deployment.findings() == expected
    assert deployment.dead_letters() == []


def test_a_history_that_was_sent_key_after_key_gives_the_alarms_of_detect(plant):
    events = Plant().events(1000)
    send(plant, sorted(events, key=itemgetter(0)))
    checked = plant.command("check")
    assert checked.returncode == 0, checked.stdout
    assert all(f"The newest messages of {topic}:" in checked.stdout for topic in plant.inputs)
    workers = plant.start(), plant.start()
    assert_as_detect(plant, events)
    wait_until(lambda: all(its.metric("chasm_partitions") == 3 for its in workers), "each holds half")
    assert sum(worker.metric("chasm_regroup_late_total") for worker in workers) == 0
    topics = {alarm["key"]: alarm["source"]["topic"] for alarm in plant.alarms()}
    assert [topics["inv-3"], topics["majors"]] == plant.inputs


def test_a_live_feed_gives_the_alarms_of_detect_though_the_regrouping_worker_is_killed(plant):
    workers, source, events = (
        [plant.start().wait_until_ready(), plant.start().wait_until_ready()],
        Plant(),
        [],
    )
    for turn in range(100):
        send(plant, latest := source.events(10))
        events += latest
        time.sleep(0.1)
        if turn == 60:
            wait_until(lambda: [w for w in workers if w.metric("chasm_regroup_lag_messages")], "lag")[
                0
            ].kill()
            plant.start()
    assert_as_detect(plant, events)


def test_an_export_carries_what_siblings_have_learned_of_each_other(plant, tmp_path):
    source, file = Plant(), tmp_path / "state.jsonl"
    send(plant, first := source.events(380))
    plant.run_to_end()
    assert plant.command("state", "export", file).returncode == 0
    other = plant.sibling(3)
    other.settings |= {
        name: plant.settings[name] for name in ("resample", "allowed_lateness", "siblings", "baskets")
    }
    other.add_input(2)
    imported = other.command("state", "import", file)
    assert imported.returncode == 0, imported.stderr
    send(other, second := source.events(620))
    other.run_to_end()
    moved = sorted(plant.findings() + other.findings(), key=itemgetter("key", "index"))
    assert moved == plant.detected(first + second)


def test_a_dead_member_and_a_wrong_clock_hold_nobody_up_and_late_readings_are_counted(plant):
    source, worker = Plant(), plant.start().wait_until_ready()
    send(plant, source.events(50))
    send(plant, [("inv-1", {"values": {"power": 1}, "ts": 1_900_000_000})])
    later = source.events(50)
    send(plant, [event for event in later if event[0] != "inv-0"])
    plant.wait_until_caught_up()
    worker.wait_for(lambda: worker.metric("chasm_regroup_lag_messages") == 0, "no input waits")
    send(plant, [event for event in later if event[0] == "inv-0"][:10])
    worker.wait_for(lambda: worker.metric("chasm_regroup_late_total"), "late readings are counted")


@pytest.mark.parametrize("command", ["check", "run"])
def test_never_is_refused_with_its_cause(plant, command):
    result = plant.command(command, regroup="never")
    assert result.returncode == 1
    assert "Several input topics need regrouping, but regroup is never" in result.stdout + result.stderr
