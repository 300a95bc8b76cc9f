import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import ConfigResource

from chasm_stream.kafka.clients import new_producer
from chasm_stream.settings.loading import load_settings
from tests.support.fleet import Fleet
from tests.support.incidents import plant
from tests.support.waiting import wait_until


def test_the_worker_creates_its_topics(deployment):
    deployment.create_input(3)
    deployment.start().wait_until_ready().stop()
    kafka = deployment.kafka
    topics = (
        deployment.alarm_topic,
        deployment.state_topic,
        deployment.dead_letter_topic,
        deployment.control_topic,
    )
    assert [len(kafka.partitions(topic)) for topic in topics] == [3, 3, 1, 1]
    (config,) = kafka.admin.describe_configs([ConfigResource("topic", deployment.state_topic)]).values()
    assert config.result()["cleanup.policy"].value == "compact"


def test_when_it_may_not_create_them_it_says_what_to_run(deployment):
    deployment.create_input(3)
    message = deployment.start(topic_setup="check").fatal_message()
    assert (
        f"--create --topic {deployment.state_topic} --partitions 3 --config cleanup.policy=compact" in message
    )
    assert f"--create --topic {deployment.alarm_topic}" in message
    assert f"--create --topic {deployment.incident_topic}" in message
    assert not deployment.kafka.partitions(deployment.state_topic)


def test_a_missing_input_topic_is_named(deployment):
    assert f"{deployment.input} does not exist" in deployment.start().fatal_message()


@pytest.mark.parametrize(
    ("partitions", "policy", "complaint"),
    [(2, "compact,delete", "Set cleanup.policy=compact"), (3, "compact", "has 3 partitions, but the input")],
)
def test_an_unfit_state_topic_is_refused(deployment, partitions, policy, complaint):
    deployment.create_input(2)
    deployment.kafka.create_topic(deployment.state_topic, partitions, {"cleanup.policy": policy})
    assert complaint in deployment.start().fatal_message()


def test_an_alarm_topic_deleted_under_a_worker_is_created_again(deployment):
    deployment.create_input(1)
    worker = deployment.start().wait_until_ready()
    deployment.kafka.delete_topic(deployment.alarm_topic)
    deployment.send(Fleet(4).events(400))
    deployment.wait_until_caught_up()
    worker.stop()
    assert deployment.alarms()
    assert deployment.outcome() == deployment.uninterrupted().outcome()


@pytest.mark.parametrize(("name", "partitions"), [("state_topic", 3), ("incident_topic", 1)])
def test_a_compacted_topic_deleted_under_a_worker_comes_back_compacted(deployment, name, partitions):
    topic, kafka = getattr(deployment, name), deployment.kafka
    events = plant(3, 1400, {0: range(1300, 1400)})
    deployment.settings["pages"] = "5/day"
    deployment.create_input(3)
    worker = deployment.start().wait_until_ready()
    kafka.delete_topic(topic)
    deployment.send(events)
    worker.wait_for(lambda: topic in kafka.admin.list_topics(timeout=30).topics, "the topic is back")
    worker.wait_for(lambda: worker.metric("chasm_committed_offset") == len(events), "it has caught up")
    (config,) = kafka.admin.describe_configs([ConfigResource("topic", topic)]).values()
    assert (config.result()["cleanup.policy"].value, len(kafka.partitions(topic))) == ("compact", partitions)


def test_a_producer_creates_no_topic_on_a_broker_that_would_let_it(deployment):
    connection = load_settings(deployment.settings).connection
    ours = new_producer(connection, {}, {})
    stock = Producer({"bootstrap.servers": connection.bootstrap_servers})
    ours.list_topics(deployment.state_topic, timeout=30)
    stock.list_topics(deployment.alarm_topic, timeout=30)
    admin = deployment.kafka.admin
    wait_until(lambda: deployment.alarm_topic in admin.list_topics(timeout=30).topics, "the broker makes one")
    assert deployment.state_topic not in admin.list_topics(timeout=30).topics


def test_an_incident_topic_that_is_not_compacted_is_refused(deployment):
    deployment.create_input(1)
    deployment.kafka.create_topic(deployment.incident_topic, 1)
    assert "Set cleanup.policy=compact" in deployment.start(pages="5/day").fatal_message()


def test_a_second_deployment_may_not_write_where_the_first_does_while_that_runs(deployment):
    deployment.create_input(2)
    first = deployment.start().wait_until_ready()
    first.wait_for(lambda: len(first.samples("chasm_committed_offset")) == 2, "a commit")
    trial = {"group_id": f"a-{deployment.group}"}
    assert "its own alarm_topic and incident_topic" in deployment.command("check", **trial).stdout
    message = deployment.start(**trial, alarm_topic=f"{deployment.alarm_topic}-2").fatal_message()
    assert deployment.group in message
    assert "its own incident_topic," in message
    own = {"alarm_topic": f"{deployment.alarm_topic}-2", "incident_topic": f"{deployment.incident_topic}-2"}
    deployment.start(**trial, **own).wait_until_ready().stop()
    first.stop()
    deployment.start(**trial).wait_until_ready()
