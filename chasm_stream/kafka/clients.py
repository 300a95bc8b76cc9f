"""Kafka clients, configured so that the guarantees hold."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from chasm_stream.errors import ChasmError
from chasm_stream.kafka import msk
from chasm_stream.settings.kafka_properties import Role, properties_for
from chasm_stream.settings.worker import ConnectionSettings

Client = TypeVar("Client")

_SHARED_DEFAULTS = {
    "client.id": "chasm-stream",
    "socket.keepalive.enable": True,
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 2000,
    "topic.metadata.refresh.interval.ms": 60_000,
}
_CONSUMER_DEFAULTS = {
    "fetch.queue.backoff.ms": 10,
    "fetch.wait.max.ms": 100,
    "queued.max.messages.kbytes": 16_384,
    "session.timeout.ms": 20_000,
    "heartbeat.interval.ms": 1000,
}
_CONSUMER_RULES = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "group.protocol": "classic",
    "partition.assignment.strategy": "cooperative-sticky",
}
# librdkafka's own default partitioner would send a key elsewhere than Java clients do.
_PRODUCER_RULES = {"enable.idempotence": True, "acks": "all", "partitioner": "murmur2_random"}


def _is_news(record: logging.LogRecord) -> bool:
    """Failures also reach `error_cb` or the caller, and shared properties always suit one role only."""
    text = record.getMessage()
    is_new_broker = text.startswith("GETPID") and "Coordinator load in progress" in text
    return not (is_new_broker or text.startswith(("CONFWARN", "FAIL", "ERROR", "TXNERR", "ADDOFFSETS")))


LIBRARY_LOG = logging.getLogger("chasm_stream.librdkafka")
LIBRARY_LOG.addFilter(_is_news)
LIBRARY_LOG.setLevel(logging.WARNING)


def _raising_plainly(call: Callable[..., Any]) -> Callable[..., Any]:
    """After a fatal error, such as being fenced, the binding runs more callbacks with the exception pending.

    What comes out is then a SystemError, or a bare KafkaError, which not even `except BaseException` catches.
    """

    def guarded(*arguments: Any, **options: Any) -> Any:
        try:
            return call(*arguments, **options)
        except KafkaError as bare:  # type: ignore[misc]
            error = KafkaError(bare.code(), bare.str(), fatal=True)
        except SystemError:
            error = KafkaError(KafkaError._FATAL, "the producer met a fatal error", fatal=True)
        raise KafkaException(error)

    return guarded


class _Producer(Producer):
    """These are the calls that run callbacks."""

    poll = _raising_plainly(Producer.poll)
    flush = _raising_plainly(Producer.flush)
    purge = _raising_plainly(Producer.purge)
    commit_transaction = _raising_plainly(Producer.commit_transaction)
    abort_transaction = _raising_plainly(Producer.abort_transaction)


def new_consumer(connection: ConnectionSettings, group_id: str, rules: Mapping[str, Any]) -> Consumer:
    fixed = {**_CONSUMER_RULES, "group.id": group_id, **rules}
    return _client(Consumer, "consumer", connection, _CONSUMER_DEFAULTS, fixed)


def new_producer(
    connection: ConnectionSettings, defaults: Mapping[str, Any], rules: Mapping[str, Any]
) -> Producer:
    tuned = {"compression.type": "lz4", **defaults}
    return _client(_Producer, "producer", connection, tuned, {**_PRODUCER_RULES, **rules})


def plain_producer(connection: ConnectionSettings) -> Producer:
    """Make a producer of events. It may create their topic, as any other producer would."""
    return new_producer(connection, {}, {"allow.auto.create.topics": True})


def new_admin(
    connection: ConnectionSettings, on_error: Callable[[KafkaError], None], id_suffix: str = ""
) -> AdminClient:
    """The suffix tells a client with a purpose of its own from the others in a broker's request log."""
    client_id = {**_SHARED_DEFAULTS, **properties_for("admin", connection.kafka)}["client.id"]
    rules = {"error_cb": on_error, "client.id": f"{client_id}{id_suffix}"}
    return _client(AdminClient, "admin", connection, {}, rules)


def error_of(exception: KafkaException) -> KafkaError:
    error: KafkaError = exception.args[0]
    return error


def _client(
    build: Callable[[dict[str, Any]], Client],
    role: Role,
    connection: ConnectionSettings,
    defaults: Mapping[str, Any],
    rules: Mapping[str, Any],
) -> Client:
    given = properties_for(role, connection.kafka)
    if "debug" in given:
        LIBRARY_LOG.setLevel(logging.DEBUG)
    base: dict[str, Any] = {"bootstrap.servers": connection.bootstrap_servers}
    # A topic that the broker creates on demand has one partition, and is not compacted.
    defaults = {"allow.auto.create.topics": False, **defaults}
    if connection.msk_iam_region:
        defaults = {**defaults, **msk.PROPERTIES}
        base["oauth_cb"] = msk.token_callback(connection.msk_iam_region)
    try:
        return build({**_SHARED_DEFAULTS, **defaults, **given, "logger": LIBRARY_LOG, **rules, **base})
    except KafkaException as exception:
        if error_of(exception).code() != KafkaError._INVALID_ARG and "oauth_cb" in base:
            raise
        raise ChasmError(f"Invalid setting kafka: {error_of(exception).str()}") from None
