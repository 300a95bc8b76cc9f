"""Checkpoints without `checkpoint_interval`. The rigged worker looks for due partitions every 0.3 s."""

import json
import math
import time

import pytest
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, ResourceType

from chasm_stream.kafka.inspection import inspecting
from chasm_stream.settings.loading import load_settings
from tests.support.fleet import Fleet


def start(deployment, **settings):
    orders = {"RIGGED_ORDERS": str(deployment.folder / "no-orders")}
    return deployment.start("tests.faults.rigged_worker", orders, **settings).wait_until_ready()


def after_a_look(deployment, worker):
    """The messages that a crash would replay, once a round has looked at all that was sent."""
    deployment.wait_until_caught_up()
    time.sleep(0.7)
    worker.wait_for(lambda: worker.metric("chasm_checkpoint_age_seconds") < 0.3, "a round ends")
    return worker.metric("chasm_unsaved_messages")


def bytes_in(deployment, topic):
    return sum(len(m.key()) + len(m.value() or b"") for m in deployment.read(topic))


def test_the_state_topic_takes_less_than_the_input_and_a_crash_replays_exactly(deployment):
    deployment.create_input(2)
    fleet, worker, replays = Fleet(40), start(deployment, page_every=100_000), []
    for _ in range(12):
        deployment.send(fleet.events(50))
        replays.append(after_a_look(deployment, worker))
        assert bytes_in(deployment, deployment.state_topic) <= bytes_in(deployment, deployment.input)
    worker.kill()
    a_message = bytes_in(deployment, deployment.input) / (40 * fleet.step)
    assert replays[0] == 40 * 50
    assert max(replays) * a_message <= 2 * sum(map(len, deployment.state().values()))
    assert "info" in {alarm["severity"] for alarm in deployment.alarms()}
    deployment.run_to_end(page_every=100_000)
    assert deployment.outcome() == deployment.uninterrupted(page_every=100_000).outcome()


def test_a_replay_finds_info_alarms_again_and_writes_none_of_them(deployment):
    deployment.create_input(1)
    fleet, crashed = Fleet(10), deployment.start(checkpoint_interval=3600)
    # A page's snapshot is taken at its commit, so from one backlog it could hold the later alarms too.
    for _ in range(2):
        deployment.send(fleet.events(600))
        deployment.wait_until_caught_up()
    crashed.kill()
    held, written = deployment.observations(), deployment.alarms()
    assert any(alarm["index"] >= held[alarm["key"]] for alarm in written)
    assert all(alarm["index"] < held[alarm["key"]] for alarm in written if alarm["severity"] == "critical")
    deployment.run_to_end()
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_new_keys_take_a_few_bytes_and_are_not_listed_as_silent_while_they_wait_for_a_round(deployment):
    deployment.create_input(1)
    fleet, worker = Fleet(20), start(deployment)
    deployment.send(fleet.events(12))
    assert after_a_look(deployment, worker) == 240
    assert max(map(len, deployment.state_records().values())) < 200
    worker.stop()

    worker = start(deployment)
    time.sleep(4.5)
    deployment.send(fleet.events(1))
    assert after_a_look(deployment, worker) == 20
    listed = deployment.command("state", "list", "--json", min_silence="1s").stdout
    assert [json.loads(line)["status"] for line in listed.splitlines()] == ["learning"] * 20


@pytest.mark.parametrize("cause", ["a set interval", "old messages", "retention.ms", "retention.bytes"])
def test_slow_keys_are_saved_all_the_same_for(deployment, cause):
    deployment.create_input(1)
    worker = start(deployment, **({"checkpoint_interval": 0.3} if cause == "a set interval" else {}))
    days_ago = 2 if cause == "old messages" else 0.01
    deployment.send(Fleet(20).events(5), timestamp=int((time.time() - days_ago * 86_400) * 1000))
    if cause.startswith("retention"):
        assert after_a_look(deployment, worker) == 100
        limit = "3000000" if cause == "retention.ms" else "16000"
        change = ConfigEntry(cause, limit, incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource(ResourceType.TOPIC, deployment.input, incremental_configs=[change])
        deployment.kafka.admin.incremental_alter_configs([topic])[topic].result()
    worker.wait_for(lambda: set(deployment.observations().values()) == {5}, "the keys are saved")


@pytest.mark.parametrize(
    ("config", "setup", "kept"),
    [
        ({"retention.ms": "-1"}, "create", (math.inf, math.inf)),
        ({"retention.ms": "-1"}, "skip", (3600, math.inf)),
        ({"cleanup.policy": "compact", "retention.bytes": "9"}, "create", (0, math.inf)),
        ({"cleanup.policy": "compact,delete", "min.compaction.lag.ms": "5000"}, "create", (5, math.inf)),
    ],
)
def test_how_long_the_input_stays_whole(deployment, config, setup, kept):
    deployment.create_input(1, config)
    settings = load_settings(deployment.settings | {"topic_setup": setup})
    with inspecting(settings, 60) as inspection:
        assert inspection.topics.input_retention() == kept
