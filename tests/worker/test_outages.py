import pytest
from confluent_kafka import KafkaException

from chasm_stream.console.scanning import Budget, Scanner
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.settings.loading import load_settings
from tests.support.fleet import Fleet
from tests.support.freezing import frozen
from tests.support.kafka import Cluster
from tests.support.worker_process import assert_alive_for


@pytest.fixture
def kafka(tmp_path):
    """A broker of the test's own, since it gets stopped."""
    with Cluster(tmp_path) as cluster:
        yield cluster


def test_workers_wait_out_an_outage_alive_but_not_ready(deployment):
    deployment.settings |= {"stall_timeout": 6, "handover_timeout": 1}
    fleet = Fleet(8)
    deployment.create_input(2)
    deployment.send(fleet.events(300))
    running = deployment.start().wait_until_ready()
    deployment.send(fleet.events(100))
    # A lone broker can lose the markers of a transaction that ends as it stops.
    deployment.wait_until_caught_up()
    (broker,) = deployment.kafka.brokers
    broker.stop()
    starting, impatient = deployment.start(), deployment.start()

    running.wait_for(lambda: running.get("/readyz")[0] == 503, "readiness fails")
    starting.wait_for_event("kafka_waiting")
    assert any("Connection refused" in entry["message"] for entry in starting.events("kafka_error"))
    assert_alive_for(7, running, starting)
    impatient.stop()

    broker.start()
    deployment.kafka.wait_until_up()
    deployment.send(fleet.events(300))
    deployment.wait_until_caught_up()
    for worker in (running, starting):
        worker.wait_until_ready().stop()
    deployment.run_to_end()
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_sigterm_in_an_outage_ends_the_worker_and_loses_nothing(deployment):
    deployment.create_input(2)
    deployment.send(Fleet(8).events(400))
    worker = deployment.start(handover_timeout=1)
    deployment.wait_until_caught_up()
    (broker,) = deployment.kafka.brokers
    broker.stop()
    worker.stop()
    assert worker.events("stopped_unsaved")
    broker.start()
    deployment.kafka.wait_until_up()
    deployment.run_to_end()
    assert deployment.outcome() == deployment.uninterrupted().outcome()


def test_a_leader_that_does_not_answer_is_never_taken_for_an_empty_partition(deployment):
    deployment.create_input(1)
    deployment.send(Fleet(2).events(5))
    admin, (broker,) = deployment.kafka.admin, deployment.kafka.brokers
    assert log_bounds(admin, deployment.input, [0]) == {0: range(10)}
    with frozen(broker.process):
        with pytest.raises(KafkaException, match=r"no answer from the leader .* partitions \[0\]"):
            log_bounds(admin, deployment.input, [0])
        with pytest.raises(ChasmError, match="Can't read partition 0"):
            Scanner(load_settings(deployment.settings), deployment.input, 0, Budget())
