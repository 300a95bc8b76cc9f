"""A key that moves to another partition keeps its state, and must not look silent in its old one."""

import numpy as np
import pytest
from confluent_kafka.cimpl import NewPartitions

from tests.support.incidents import plant
from tests.support.waiting import wait_until

EPOCH = 1_700_000_000
COUNTING = {"resample": 10, "aggregate": "count", "fill": "zero", "allowed_lateness": 5}


def clicks(start, stop):
    rng = np.random.default_rng(start)
    times = np.sort(rng.integers(start, stop, 12 * (stop - start))).tolist()
    return [(f"shop-{rng.integers(8)}", {"ts": EPOCH + time}) for time in times]


def grow(deployment, topic):
    deployment.kafka.admin.create_partitions([NewPartitions(topic, 3)])[topic].result()


@pytest.mark.parametrize("when", ["running", "stopped", "with the state topic"])
def test_keys_that_move_go_on_with_what_they_learned(deployment, when):
    deployment.settings |= COUNTING
    deployment.create_input(2)
    deployment.send(clicks(0, 4000))
    worker = deployment.start().wait_until_ready()
    deployment.wait_until_caught_up()
    assert not deployment.has_regrouped
    if when != "running":
        worker.stop()
    grow(deployment, deployment.input)
    if when == "with the state topic":
        grow(deployment, deployment.state_topic)
    if when == "running":
        worker.wait_for_event("regrouping")
        worker.stop()
    wait_until(lambda: len(partitions_of(deployment)) == 3, "the producer sees the new partition")
    deployment.send(clicks(4000, 5000))
    deployment.run_to_end()
    assert deployment.kafka.end_offsets(deployment.input)[2] > 0
    assert [alarm["summary"] for alarm in deployment.alarms() if alarm["severity"] == "critical"] == []
    assert (len(deployment.state()), min(deployment.observations(**COUNTING).values())) == (8, 499)


@pytest.mark.parametrize("when", ["running", "stopped"])
def test_with_nothing_set_a_page_that_is_open_when_its_key_moves_ends(deployment, when):
    events = plant(8, 900, dict.fromkeys(range(8), range(700, 760)))
    deployment.create_input(2)
    worker = deployment.start().wait_until_ready()
    deployment.send(events[: 8 * 730])
    worker.wait_for(lambda: sum(its["ongoing"] for its in deployment.incidents()) == 8, "all keys page")
    deployment.wait_until_caught_up()
    if when == "stopped":
        worker.stop()
    grow(deployment, deployment.input)
    wait_until(lambda: len(partitions_of(deployment)) == 3, "the producer sees the new partition")
    deployment.send(events[8 * 730 :])
    worker = deployment.start() if when == "stopped" else worker
    worker.wait_for(lambda: all(its["closed"] for its in deployment.incidents()), "the faults end")
    deployment.wait_until_caught_up()
    worker.stop()
    assert deployment.kafka.end_offsets(deployment.input)[2] > 0
    assert deployment.findings() == deployment.detected(events)
    assert (len(deployment.state()), set(deployment.observations().values())) == (8, {900})


def partitions_of(deployment):
    return deployment.producer.list_topics(deployment.input, timeout=10).topics[deployment.input].partitions
