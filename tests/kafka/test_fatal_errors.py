"""Whatever the client makes of a fatal error, its caller hears of it."""

import threading

import pytest
from confluent_kafka import KafkaException, Producer

from chasm_stream.kafka.clients import error_of, new_producer
from chasm_stream.kafka.waiting import in_background
from chasm_stream.settings.worker import ConnectionSettings
from chasm_stream.worker.commit.end_txn_watch import EndTxnWatch

PARTITIONS = 4


@pytest.mark.parametrize("round_", range(3))  # the client's threads decide which callback comes next
@pytest.mark.parametrize("on_delivery", [lambda *_: None, lambda e, _: e and e.str()], ids=["idle", "busy"])
def test_a_fenced_producer_raises_a_kafka_exception(deployment, on_delivery, round_):
    deployment.create_input(PARTITIONS)
    rules = {"transactional.id": deployment.group, "on_delivery": on_delivery, **EndTxnWatch("").properties}
    connection = ConnectionSettings(bootstrap_servers=deployment.kafka.bootstrap_servers)
    producer = new_producer(connection, {"linger.ms": 200}, rules)

    def write():
        for number in range(PARTITIONS):
            producer.produce(deployment.input, b"x", partition=number)
        while producer.flush(1):
            pass

    producer.init_transactions(60)
    producer.begin_transaction()
    write()
    Producer({**deployment.kafka.client, "transactional.id": deployment.group}).init_transactions(60)
    with pytest.raises(KafkaException) as raised:
        write()
    assert error_of(raised.value).fatal()
    producer.purge()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_thread_that_ends_abruptly_leaves_nobody_waiting():
    threads = []

    def call():
        threads.append(threading.current_thread())
        raise SystemExit

    with pytest.raises(RuntimeError, match="ended abruptly"):
        in_background("commit", call).result(60)
    threads[0].join()  # or its warning falls on the next test
