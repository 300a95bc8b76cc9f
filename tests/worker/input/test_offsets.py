"""What a worker does when offsets or the input topic change under it."""

import time

import pytest
from confluent_kafka import Consumer, ConsumerGroupTopicPartitions, Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.support.deployment import QUICK_CLIENT
from tests.support.fleet import Fleet
from tests.support.freezing import frozen
from tests.support.waiting import wait_until


@pytest.fixture
def fleet(deployment):
    """Four keys that have alarmed and been dead-lettered, checkpointed by a worker that has stopped."""
    fleet = Fleet(4)
    deployment.create_input(1)
    deployment.send([*fleet.events(400), ("key-0", b"bad")])
    deployment.run_to_end()
    assert deployment.alarms()
    return fleet


def move_group_offset(deployment, offset):
    request = ConsumerGroupTopicPartitions(deployment.group, [TopicPartition(deployment.input, 0, offset)])
    moved = deployment.kafka.admin.alter_consumer_group_offsets([request])[deployment.group].result()
    assert moved.topic_partitions[0].error is None


def delete_input_below(deployment, offset):
    (future,) = deployment.kafka.admin.delete_records([TopicPartition(deployment.input, 0, offset)]).values()
    assert future.result().low_watermark == offset


def test_expired_group_offsets_change_nothing(deployment, fleet):
    deployment.kafka.admin.delete_consumer_groups([deployment.group])[deployment.group].result()
    deployment.send(fleet.events(200))
    assert deployment.run_to_end(start_from="latest").events("offsets_expired")
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_rewound_offsets_repeat_nothing(deployment, fleet):
    move_group_offset(deployment, 0)
    deployment.send(fleet.events(200))
    assert deployment.run_to_end().events("offsets_rewound")
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_offsets_moved_forward_skip_the_backlog(deployment, fleet):
    deployment.send(fleet.events(100))
    move_group_offset(deployment, deployment.kafka.end_offsets(deployment.input)[0])
    deployment.send(fleet.events(10))
    assert deployment.run_to_end().events("offsets_advanced")
    assert deployment.observations() == dict.fromkeys(fleet.names, 410)


def test_an_offset_that_a_failed_commit_left_behind_skips_nothing(deployment, fleet):
    deployment.send(fleet.events(100))
    with Consumer(deployment.kafka.client | {"group.id": deployment.group}) as consumer:
        (own,) = consumer.committed([TopicPartition(deployment.input, 0)], 30)
        end = deployment.kafka.end_offsets(deployment.input)[0]
        assert own.offset < end
        consumer.commit(offsets=[TopicPartition(deployment.input, 0, end, own.metadata)], asynchronous=False)
    deployment.send(fleet.events(10))
    assert deployment.run_to_end().events("offsets_ahead")
    assert deployment.observations() == dict.fromkeys(fleet.names, 510)
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_input_that_aged_out_below_the_replay_offset_is_counted_and_keys_go_on(deployment, fleet):
    deployment.send(fleet.events(100))
    delete_input_below(deployment, 1601 + 4 * 70)
    worker = deployment.start()
    deployment.wait_until_caught_up()
    assert worker.metric("chasm_input_lost_messages_total") == 4 * 70
    worker.stop()
    assert worker.events("input_aged_out")
    assert deployment.observations() == dict.fromkeys(fleet.names, 430)


def test_input_that_ages_out_under_a_running_worker_is_counted_too(deployment, fleet):
    worker = deployment.start(kafka=QUICK_CLIENT | {"session.timeout.ms": 45_000}).wait_until_ready()
    with frozen(worker.process):
        # The fetch that was in flight is answered before anything new exists.
        time.sleep(1)
        deployment.send(fleet.events(100))
        delete_input_below(deployment, 1601 + 4 * 70)
    deployment.wait_until_caught_up()
    assert worker.metric("chasm_input_lost_messages_total") == 4 * 70
    assert worker.events("input_aged_out")


def test_a_recreated_input_topic_is_read_from_its_start_and_keys_keep_their_state(deployment, fleet):
    deployment.kafka.delete_topic(deployment.input)
    deployment.create_input(1)
    deployment.send(fleet.events(20))
    crashed = deployment.start()
    crashed.wait_for(lambda: crashed.metric("chasm_committed_offset") == 80, "the new input is committed")
    crashed.kill()
    assert crashed.events("input_replaced")
    assert not crashed.events("end_doubted"), "the topic's new id is proof enough"
    deployment.send(fleet.events(5))
    deployment.run_to_end()
    assert deployment.observations() == dict.fromkeys(fleet.names, 425)


def test_without_regrouping_more_partitions_grow_the_state_topic_and_moved_keys_learn_anew(deployment):
    deployment.settings["regroup"] = "never"
    deployment.settings["kafka"] = QUICK_CLIENT | {"topic.metadata.refresh.interval.ms": 500}
    fleet = Fleet(12)
    deployment.create_input(1)
    deployment.send(fleet.events(400))
    worker = deployment.start().wait_until_ready()
    deployment.kafka.admin.create_partitions([NewPartitions(deployment.input, 3)])[deployment.input].result()
    wait_until(
        lambda: (
            len(deployment.producer.list_topics(deployment.input).topics[deployment.input].partitions) == 3
        ),
        "growth",
    )
    deployment.send(fleet.events(400))
    deployment.wait_until_caught_up()
    worker.kill()
    assert worker.events("topic_grown")
    deployment.run_to_end()
    assert {partition for partition, _ in deployment.state()} == {0, 1, 2}
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_a_transactional_input_reaches_no_lag_and_aborted_events_are_unseen(deployment):
    deployment.create_input(1)
    worker = deployment.start().wait_until_ready()
    producer = Producer(deployment.kafka.client | {"transactional.id": f"{deployment.group}-source"})
    producer.init_transactions(60)
    for key, end in (("kept", producer.commit_transaction), ("aborted", producer.abort_transaction)):
        producer.begin_transaction()
        producer.produce(deployment.input, b"[1, 2]", key)
        producer.flush()
        end(60)
    wait_until(lambda: deployment.group_offsets() == {0: 4}, "the offset to pass both markers")
    worker.wait_for(lambda: worker.metric("chasm_lag_messages") == 0, "the lag is 0")
    worker.stop()
    assert deployment.observations() == {"kept": 1}
    assert not worker.events("input_aged_out")


def test_an_end_of_partition_in_mid_batch_is_not_taken_for_a_rewind(deployment, fleet):
    worker = deployment.start(
        "tests.faults.rigged_worker", {"RIGGED_ORDERS": str(orders := deployment.folder / "orders")}
    )
    worker.wait_until_ready()
    # While the loop dawdles after a commit, the client queues messages and ends in turn.
    orders.write_text("after stall")
    for _ in range(30):
        deployment.send(fleet.events(10))
        time.sleep(0.12)
    deployment.wait_until_caught_up()
    assert not orders.exists()
    assert not worker.events("input_went_back")


def test_group_offsets_that_a_transaction_blocks_are_done_without(deployment, fleet):
    config = {"transactional.id": f"{deployment.group}-hanging", "transaction.timeout.ms": 600_000}
    producer = Producer(deployment.kafka.client | config)
    producer.init_transactions(60)
    producer.begin_transaction()
    with Consumer(deployment.kafka.client | {"group.id": deployment.group}) as outsider:
        offsets = [TopicPartition(deployment.input, 0, 1)]
        producer.send_offsets_to_transaction(offsets, outsider.consumer_group_metadata(), 60)
    deployment.send(fleet.events(10))
    assert deployment.run_to_end().events("offsets_unavailable")
    producer.abort_transaction(60)
    assert deployment.observations() == dict.fromkeys(fleet.names, 410)
