"""A leader that has been replaced, doesn't know it, and still answers clients."""

import pytest
from confluent_kafka import KafkaError, KafkaException

from chasm_stream.kafka import true_ends
from chasm_stream.kafka.waiting import Patience
from chasm_stream.settings.worker import ConnectionSettings
from chasm_stream.telemetry.health import Health
from tests.faults.mishaps import MISLED, StaleMetadata
from tests.support.deployment import QUICK_CLIENT, Deployment
from tests.support.fleet import Fleet
from tests.support.incidents import flaws
from tests.support.kafka import Cluster
from tests.support.waiting import wait_until


@pytest.fixture(scope="module")
def kafka(tmp_path_factory):
    properties = {"offsets.topic.num.partitions": 1, "transaction.state.log.num.partitions": 1}
    with Cluster(tmp_path_factory.mktemp("kafka"), 3, properties, proxied=True) as cluster:
        yield cluster


def test_each_replica_is_asked_once_even_if_another_does_not_answer_at_first(kafka, monkeypatch):
    kafka.create_topic("shrunk", 1, replica_assignment=[[0, 1, 2]])
    asked, look_up = [], true_ends.log_bounds

    def failing_once(admin, *arguments):
        asked.append(admin)
        if len(asked) == 2:
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
        return look_up(admin, *arguments)

    monkeypatch.setattr(true_ends, "log_bounds", failing_once)
    connection = ConnectionSettings(bootstrap_servers=kafka.bootstrap_servers)
    check = true_ends.EndCheck(connection, "shrunk", Patience(Health(60)))
    with pytest.raises(KafkaException):
        check.confirmed([0])
    assert check.confirmed([0]) == {0: range(0)}
    assert len(asked) == 3 + 1


def advance(fleets):
    """A key is learned in the first 200 steps, and pages in the next."""
    for deployment, fleet in fleets.items():
        deployment.send(fleet.events(200))
        deployment.start()
    for deployment in fleets:
        deployment.wait_until_caught_up()
        if "pages" in deployment.settings and deployment.alarms():
            wait_until(deployment.incidents, "the page is grouped")
        deployment.workers[-1].stop()


@pytest.fixture(scope="module")
def split(kafka, tmp_path_factory):
    """The broker that is cut off, and by the topic that it led, deployments that have paged since."""
    folder = tmp_path_factory.mktemp("split")
    with Deployment(kafka, folder) as first:
        first.create_input(1)
        first.run_to_end()
        coordinators = {kafka.partitions(t)[0].leader for t in ("__consumer_offsets", "__transaction_state")}
        stale = min({0, 1, 2} - coordinators)
        others = sorted({0, 1, 2} - {stale})
        deployments = {name: Deployment(kafka, folder) for name in ("state", "input", "import", "notices")}
        first.siblings += deployments.values()
        fleets = {each: Fleet(1, changes=1) for each in deployments.values()}
        for name, each in deployments.items():
            each.settings["topic_setup"] = "skip"
            topics = [
                each.input,
                each.state_topic,
                each.alarm_topic,
                each.dead_letter_topic,
                each.control_topic,
                each.incident_topic,
                notices := f"{each.group}.notices",
            ]
            led = each.input if name == "input" else each.state_topic
            if name == "notices":
                each.settings["pages"] = "5/day"
                led = notices
            for topic in topics:
                replicas = [stale, *others] if topic == led else [*others, stale]
                config = (
                    {"cleanup.policy": "compact"} if topic in (each.state_topic, each.incident_topic) else {}
                )
                kafka.create_topic(topic, 1, config, replica_assignment=[replicas])
        advance(fleets)
        backup = deployments["import"].command("state", "export").stdout

        kafka.network.isolate(stale, from_clients=True)
        wait_until(lambda: kafka.has_dropped(stale), "new leaders")
        advance(fleets)
        yield stale, deployments, backup


@pytest.fixture
def stale(kafka, split):
    kafka.network.isolate(split[0])
    yield split[0]
    kafka.network.isolate(split[0], from_clients=True)


def assert_paged_once(kafka, stale, deployment):
    kafka.network.isolate(stale, from_clients=True)
    worker = deployment.workers[-1]
    worker.wait_for(lambda: worker.metric("chasm_committed_offset") == 400, "a commit")
    worker.wait_for(lambda: worker.metric("chasm_replay_remaining_messages") == 0, "the replay ends")
    worker.stop()
    assert [alarm["severity"] for alarm in deployment.alarms() if not alarm["ends"]] == ["critical"]
    assert deployment.observations() == {"key-0": 400}


def test_a_restore_reads_past_the_end_that_the_state_topics_old_leader_gives(kafka, split, stale):
    deployment = split[1]["state"]
    with kafka.network.ruled_by(StaleMetadata(kafka, stale)):
        worker = deployment.start(kafka=QUICK_CLIENT | MISLED)
        worker.wait_for(
            lambda: worker.events("restore_waiting") or worker.events("partition_restored"), "it has read"
        )
    assert_paged_once(kafka, stale, deployment)


def test_the_end_that_the_inputs_old_leader_gives_is_not_taken_for_a_truncation(kafka, split, stale):
    deployment = split[1]["input"]
    with kafka.network.ruled_by(StaleMetadata(kafka, stale)):
        worker = deployment.start(kafka=QUICK_CLIENT | MISLED)
        restored = worker.wait_for_event("partition_restored")
    assert worker.events("end_doubted")
    assert not worker.events("input_replaced")
    assert restored["committed_offset"] == 400
    assert_paged_once(kafka, stale, deployment)


def test_the_notices_that_an_old_leader_holds_are_not_grouped_again(kafka, split, stale):
    deployment = split[1]["notices"]
    with kafka.network.ruled_by(StaleMetadata(kafka, stale)):
        worker = deployment.start(kafka=QUICK_CLIENT | MISLED)
        worker.wait_for(
            lambda: len(worker.events("end_doubted")) > 1 or worker.events("notices_replaced"), "it has read"
        )
    assert not worker.events("notices_replaced")
    assert_paged_once(kafka, stale, deployment)
    assert flaws(deployment.incident_records(), deployment.alarms()) == []


def test_an_import_does_not_go_by_what_the_state_topics_old_leader_holds(kafka, split, stale):
    deployment, backup = split[1]["import"], split[2]
    with kafka.network.ruled_by(StaleMetadata(kafka, stale)):
        arguments = "state", "import", "-", "--overwrite", "--timeout", "4"
        done = deployment.command(*arguments, stdin=backup, kafka=MISLED)
    assert "did not read a topic to its end" in done.stderr
    kafka.network.isolate(stale, from_clients=True)
    assert deployment.observations() == {"key-0": 400}
