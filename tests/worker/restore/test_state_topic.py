"""What a worker does with whatever it finds in the state topic."""

import pytest
from confluent_kafka import Producer

from chasm_stream.kafka import records
from tests.support.deployment import Deployment
from tests.support.fleet import Fleet
from tests.support.waiting import wait_until
from tests.support.worker_process import assert_alive_for

COMPACTED = {"cleanup.policy": "compact"}


@pytest.fixture
def fleet(deployment):
    """Four keys, 150 steps in, checkpointed by a worker that has stopped."""
    fleet = Fleet(4)
    deployment.create_input(1)
    deployment.send(fleet.events(150))
    deployment.run_to_end()
    return fleet


def transactional_producer(deployment, timeout_ms=60_000):
    config = {"transactional.id": f"{deployment.group}-other", "transaction.timeout.ms": timeout_ms}
    producer = Producer(deployment.kafka.client | config)
    producer.init_transactions(60)
    producer.begin_transaction()
    return producer


def test_a_topic_that_kafka_has_compacted_restores_whole(deployment):
    eager = {"segment.ms": "200", "min.cleanable.dirty.ratio": "0", "delete.retention.ms": "100"}
    deployment.kafka.create_topic(deployment.state_topic, 1, COMPACTED | eager)
    deployment.create_input(1)
    fleet = Fleet(4)
    worker = deployment.start(checkpoint_interval=0.05)

    def compacted():
        deployment.send(fleet.events(20))
        deployment.wait_until_caught_up()
        kept = deployment.read(deployment.state_topic)
        return fleet.step > 100 and len(kept) < kept[-1].offset() / 4

    wait_until(compacted, "Kafka to compact the state topic")
    worker.kill()
    deployment.send(fleet.events(400))
    deployment.run_to_end()
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_aborted_records_and_a_closing_control_record_are_passed_over(deployment, fleet):
    producer = transactional_producer(deployment)
    producer.produce(deployment.state_topic, b"never committed", b"key/key-0", partition=0)
    producer.flush()
    producer.abort_transaction(60)
    deployment.send(fleet.events(300))
    worker = deployment.run_to_end()
    assert not worker.events("key_restarted")
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_state_behind_an_open_transaction_is_waited_for_and_the_worker_stays_alive(deployment, fleet):
    first = deployment.start().wait_until_ready()
    producer = transactional_producer(deployment)
    producer.produce(deployment.state_topic, b"left open", b"key/key-0", partition=0)
    producer.flush()
    deployment.send(fleet.events(300))
    deployment.wait_until_caught_up()
    first.stop()

    second = deployment.start(stall_timeout=4)
    second.wait_for(lambda: second.metric("chasm_restore_remaining_records") > 0, "the restore begins")
    assert_alive_for(5, second)
    second.wait_for_event("restore_waiting")
    assert second.get("/readyz") == (503, "restoring 1 partitions\n")
    producer.abort_transaction(60)
    second.wait_until_ready().stop()
    assert deployment.alarms()
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_an_emptied_topic_restarts_keys_from_the_groups_offset(deployment, fleet):
    deployment.kafka.delete_topic(deployment.state_topic)
    deployment.kafka.create_topic(deployment.state_topic, 1, COMPACTED)
    deployment.send(fleet.events(10))
    worker = deployment.run_to_end()
    assert worker.events("state_missing")
    assert deployment.observations() == dict.fromkeys(fleet.names, 10)


def test_a_corrupt_snapshot_restarts_only_its_key(deployment, fleet):
    damaged = bytearray(deployment.state_records()[0, b"key/key-1"])
    damaged[100] ^= 1
    deployment.send([(b"key/key-1", bytes(damaged))], deployment.state_topic)
    deployment.send(fleet.events(10))
    worker = deployment.start()
    deployment.wait_until_caught_up()
    assert worker.metric("chasm_keys_dropped_total", reason="corrupt") == 1
    worker.stop()
    assert [(entry["key"], entry["reason"]) for entry in worker.events("key_restarted")] == [
        ("key-1", "corrupt")
    ]
    assert deployment.observations() == {"key-0": 160, "key-1": 10, "key-2": 160, "key-3": 160}


def test_a_corrupt_progress_record_is_rebuilt_from_the_snapshots(deployment, fleet):
    crashed = deployment.start()
    deployment.send([*fleet.events(200), ("key-0", b"bad")])
    deployment.wait_until_caught_up()
    crashed.kill()
    deployment.send([(records.PROGRESS_KEY, b"damaged")], deployment.state_topic)
    deployment.send(fleet.events(100))
    assert deployment.run_to_end().events("progress_rebuilt")
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_a_newer_format_stops_the_worker_before_it_writes(deployment, fleet, monkeypatch):
    facts, state = records.read_snapshot(b"key-2", deployment.state_records()[0, b"key/key-2"])
    with monkeypatch.context() as patch:
        patch.setitem(
            records._KEY_FACTS, records.FORMAT_VERSION + 1, records._KEY_FACTS[records.FORMAT_VERSION]
        )
        patch.setattr(records, "FORMAT_VERSION", records.FORMAT_VERSION + 1)
        deployment.send(
            [(b"key/key-2", records.write_snapshot(b"key-2", facts, state))], deployment.state_topic
        )
    deployment.send(fleet.events(10))
    before = deployment.state_records()
    assert "A newer release wrote" in deployment.start().fatal_message()
    assert deployment.state_records() == before


def test_a_new_threshold_keeps_state(deployment, fleet):
    deployment.send(fleet.events(10))
    assert not deployment.run_to_end(arl0=5000).events("key_restarted")
    assert deployment.observations() == dict.fromkeys(fleet.names, 160)


def test_of_two_deployments_on_one_state_topic_exactly_one_runs(deployment):
    deployment.create_input(2)
    with Deployment(deployment.kafka, deployment.folder, deployment.input) as rival:
        workers = [deployment.start(), rival.start(state_topic=deployment.state_topic)]
        (loser,) = wait_until(lambda: [w for w in workers if not w.running], "one of them to give way")
        assert "belongs to another deployment" in loser.fatal_message()
        workers.remove(loser)
        workers[0].wait_until_ready().stop()


def test_a_topic_with_another_programs_records_is_left_alone(deployment):
    deployment.create_input(1)
    deployment.kafka.create_topic(deployment.state_topic, 1, COMPACTED)
    deployment.send([("customer-1", {"name": "x"})], deployment.state_topic)
    assert "another program's records" in deployment.start().fatal_message()
    assert deployment.kafka.end_offsets(deployment.state_topic) == {0: 1}
