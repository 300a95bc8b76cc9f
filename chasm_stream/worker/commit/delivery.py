"""Writing one commit to Kafka: as a transaction, or in an order that can repeat but not lose."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from chasm_stream.kafka.clients import error_of, new_producer
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.waiting import CALL_TIMEOUT, refusal
from chasm_stream.settings.kafka_properties import properties_for
from chasm_stream.telemetry import logs
from chasm_stream.worker.commit.end_txn_watch import EndTxnWatch
from chasm_stream.worker.outbox import Record

# A quota can hold every write up for as long as its window, which is 11 s by default.
_WRITE_TIMEOUT_MS = 20_000
_CLIENT_RETRY_TIME = 300.0
_NO_MEMBER = KafkaError(KafkaError.UNKNOWN_MEMBER_ID)
_GROUP_MOVED_ON = (
    KafkaError.ILLEGAL_GENERATION,
    KafkaError.UNKNOWN_MEMBER_ID,
    KafkaError.REBALANCE_IN_PROGRESS,
    KafkaError._ASSIGNMENT_LOST,
)


class Commit(NamedTuple):
    outputs: Iterable[Record]
    snapshots: Iterable[Record]
    progress: Iterable[Record]
    offsets: list[TopicPartition]
    previous_offsets: list[TopicPartition]


# The rest of a commit, which only waits for Kafka. It needs no consumer, so any thread may call it.
Conclusion = Callable[[], None]


class GroupMovedOn(Exception):
    """A rebalance got in the way and nothing was committed. Poll, then commit whatever is still ours."""


class CommitFailed(Exception):
    """The commit may or may not have happened. Only the state topic can tell."""


class Delivery(ABC):
    _TIMEOUT_PROPERTY: str

    def __init__(self, kafka: Connection, consumer: Consumer) -> None:
        self._connection, self._names = kafka.settings.connection, kafka.names
        self._consumer, self._patience = consumer, kafka.patience
        self._failure: KafkaError | None = None
        self._producer: Producer
        given = properties_for("producer", self._connection.kafka).get(self._TIMEOUT_PROPERTY, "")
        # Seconds that a commit may take. The client refuses a value that is no number.
        self.timeout = ((int(given) if given.isdecimal() else 0) or _WRITE_TIMEOUT_MS) / 1000

    @abstractmethod
    def open(self, dead_letter_limit: int) -> None:
        """Start with a new producer, settling whatever the last one left open."""

    @abstractmethod
    def _begin(self, commit: Commit) -> Conclusion: ...

    def begin(self, commit: Commit) -> Conclusion:
        """Take in the records. Either this or its conclusion may raise GroupMovedOn or CommitFailed."""
        self._patience.beat()
        with self._failing_cleanly():
            return self._failing_cleanly()(self._begin(commit))

    @contextmanager
    def _failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except KafkaException as exception:
            error = error_of(exception)
            # Nothing from this producer may arrive after the state that is about to be restored.
            with suppress(KafkaException):
                self._producer.purge()
            raise refusal(self._failure or error) or CommitFailed(error.str()) from None

    def refresh_metadata(self) -> None:
        """Look up the topics now, so that the first alarm doesn't wait and new partitions are known."""
        for topic in self._names.outputs:
            self._producer.list_topics(topic, timeout=CALL_TIMEOUT)

    def _replace_producer(self, dead_letter_limit: int, rules: dict[str, Any]) -> None:
        self._failure = None
        tuned = {
            self._TIMEOUT_PROPERTY: _WRITE_TIMEOUT_MS,
            "retry.backoff.ms": 10,
            # A producer that fails is replaced, which bootstraps afresh anyway.
            "metadata.recovery.strategy": "none",
            "queue.buffering.max.kbytes": 65_536,
            "batch.size": min(dead_letter_limit // 2, 500_000),
        }
        fixed = {
            "message.max.bytes": max(dead_letter_limit, 1_000_000),
            "delivery.report.only.error": True,
            "on_delivery": self._on_failure,
            "error_cb": self._patience.on_client_error,
        }
        self._producer = new_producer(self._connection, tuned, fixed | rules)

    def _on_failure(self, error: KafkaError | None, message: Message) -> None:
        if error is not None and self._failure is None:
            self._failure = KafkaError(error.code(), f"writing to {message.topic()}: {error.str()}")

    def _send(self, records: Iterable[Record]) -> None:
        for topic, key, value, partition, headers in records:
            while True:
                try:
                    self._producer.produce(topic, value, key, partition, headers=headers)
                    break
                except BufferError:
                    self._flush()

    def _flush(self) -> None:
        while self._producer.flush(CALL_TIMEOUT):
            self._patience.setback("store a commit")
        if self._failure is not None:
            raise KafkaException(self._failure)

    def _membership(self) -> object | None:
        metadata = self._consumer.consumer_group_metadata()
        # Kafka does not fence a commit that names no member, which is how an expelled consumer's looks.
        return metadata if self._consumer.memberid() else None


class ExactlyOnce(Delivery):
    _TIMEOUT_PROPERTY = "transaction.timeout.ms"
    _transactional_id = ""

    def open(self, dead_letter_limit: int) -> None:
        # The group fences stale workers, so the id need only be unique. Its prefix is for ACLs.
        self._transactional_id = self._transactional_id or f"{self._names.group}-{uuid.uuid4()}"
        self._dead_letter_limit = dead_letter_limit
        self._watch = EndTxnWatch(properties_for("producer", self._connection.kafka).get("debug", ""))
        rules = {"transactional.id": self._transactional_id, **self._watch.properties}
        self._replace_producer(dead_letter_limit, rules)
        try:
            self._persist("start transactions", lambda: self._producer.init_transactions(CALL_TIMEOUT))
        except KafkaException as exception:
            raise refusal(error_of(exception)) or exception from None

    def _begin(self, commit: Commit) -> Conclusion:
        # 1. Alarms, dead letters, snapshots and progress go into one transaction.
        self._producer.begin_transaction()
        self._send(commit.outputs)
        self._send(commit.snapshots)
        self._send(commit.progress)
        return partial(self._conclude, commit.offsets, self._membership())

    def _conclude(self, offsets: list[TopicPartition], membership: object | None) -> None:
        # 2. They are in the log before the group is asked, so any later owner sees them and waits for us.
        self._flush()
        # 3. The offsets carry our generation in the group, which is what refuses a stale worker.
        self._send_offsets(offsets, membership)
        # 4. All of it becomes visible at once.
        self._end_transaction("end a transaction", self._producer.commit_transaction)

    def _send_offsets(self, offsets: list[TopicPartition], membership: object | None) -> None:
        producer = self._producer

        def send() -> None:
            if membership is None:
                raise KafkaException(_NO_MEMBER)
            call = partial(producer.send_offsets_to_transaction, offsets, membership, CALL_TIMEOUT)
            # After a broker restart librdkafka can overstay this call's timeout for good.
            self._patience.supervise("take offsets", call, limit=_WRITE_TIMEOUT_MS / 1000)

        try:
            self._persist("take offsets", send)
        except KafkaException as exception:
            if error_of(exception).code() not in _GROUP_MOVED_ON:
                raise
            self._end_transaction("abort a transaction", producer.abort_transaction)
            raise GroupMovedOn(error_of(exception).str()) from None

    def _end_transaction(self, doing: str, end: Callable[[float], None]) -> None:
        self._persist(doing, partial(end, CALL_TIMEOUT))
        if not self._watch.ended_at_first_try(self._producer):
            # A new producer raises the epoch, and Kafka then refuses whatever the old one has sent.
            logs.info("producer_renewed", "A request to end a transaction may be astray. Fencing it.")
            self.open(self._dead_letter_limit)

    def _persist(self, doing: str, call: Callable[[], None]) -> None:
        self._patience.insist(doing, call, retry=KafkaError.retriable)


class AtLeastOnce(Delivery):
    _TIMEOUT_PROPERTY = "message.timeout.ms"

    def open(self, dead_letter_limit: int) -> None:
        # Brokers without transactions may lack idempotence too. One request at a time keeps the order.
        rules = {"enable.idempotence": False, "max.in.flight.requests.per.connection": 1}
        self._replace_producer(dead_letter_limit, rules)

    def _begin(self, commit: Commit) -> Conclusion:
        """All of it happens here, as the consumer's commit can hang on another thread."""
        # 1. Committing the old offsets again moves nothing, but refuses a worker that has been replaced.
        try:
            self._store_offsets(commit.previous_offsets)
        except KafkaException as exception:
            if error_of(exception).code() not in _GROUP_MOVED_ON:
                raise
            raise GroupMovedOn(error_of(exception).str()) from None
        # 2. Each stage is stored before the next, which would keep a replay from writing it again.
        for stage in (commit.outputs, commit.snapshots, commit.progress):
            self._send(stage)
            self._flush()
        # 3. The group's offsets only serve lag tools now, and the next commit makes up for a miss.
        with suppress(KafkaException):
            self._store_offsets(commit.offsets)
        return lambda: None

    def _store_offsets(self, offsets: list[TopicPartition]) -> None:
        if self._membership() is None:
            raise KafkaException(_NO_MEMBER)
        # A synchronous commit takes no timeout: in an outage it returns when the client's retries end.
        self._patience.beat(allowance=_CLIENT_RETRY_TIME)
        for place in self._consumer.commit(offsets=offsets, asynchronous=False):
            if place.error is not None:
                raise KafkaException(place.error)
