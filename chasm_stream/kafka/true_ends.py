"""Where partitions really end. A leader that is cut off from its cluster goes on giving the end it knew."""

from collections.abc import Collection, Mapping
from functools import partial
from operator import attrgetter

from confluent_kafka import KafkaError, KafkaException, Message
from confluent_kafka.admin import BrokerMetadata

from chasm_stream.kafka.clients import new_admin
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.log_writer import new_writer
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.records import BARRIER_KEY
from chasm_stream.kafka.waiting import CALL_TIMEOUT, Patience
from chasm_stream.settings.worker import ConnectionSettings
from chasm_stream.telemetry import logs

_BARRIER_TIMEOUT = 2 * CALL_TIMEOUT
_TRIES_FOR_A_BROKER = 10


def up_to_barriers(kafka: Connection, bounds: Mapping[int, range]) -> dict[int, range]:
    """These bounds of the state topic, each ending at a tombstone that is written now.

    Only the true leader can get a write acknowledged, and it lands behind all that ever was. Partitions that
    take none are left out. If all are, this raises KafkaException.
    """
    topic = kafka.names.state
    proven: dict[int, range] = {}
    failures: list[KafkaError] = []

    def note(error: KafkaError | None, message: Message) -> None:
        number, offset = message.partition(), message.offset()
        if error is not None:
            failures.append(KafkaError(error.code(), f"writing to {topic}: {error.str()}"))
        elif number is not None and offset is not None and offset >= 0:
            proven[number] = range(bounds[number].start, offset)

    producer = new_writer(
        kafka.settings.connection, topic, kafka.patience, _BARRIER_TIMEOUT, is_idempotent=False
    )
    for number in bounds:
        producer.produce(topic, None, BARRIER_KEY, number, on_delivery=note)
    producer.flush(_BARRIER_TIMEOUT)
    if not proven:
        text = f"no write to {topic} was acknowledged in partitions {sorted(bounds)}"
        raise KafkaException(failures[0] if failures else KafkaError(KafkaError._TIMED_OUT, text))
    return proven


def up_to_all_barriers(kafka: Connection, bounds: Mapping[int, range]) -> dict[int, range]:
    proven: dict[int, range] = {}
    while rest := {number: offsets for number, offsets in bounds.items() if number not in proven}:
        proven |= kafka.patience.insist("take a write", partial(up_to_barriers, kafka, rest))
    return proven


class EndCheck:
    """Confirms a read-only topic's ends. After a KafkaException, a method goes on when called again."""

    def __init__(self, connection: ConnectionSettings, topic: str, patience: Patience) -> None:
        self._connection, self._topic, self._patience = connection, topic, patience
        self._heard: dict[int, dict[int, range]] = {}  # by broker, the bounds that it gave

    def confirmed_if_short(self, bounds: Mapping[int, range], reached: Mapping[int, int]) -> dict[int, range]:
        """An end below an offset that was `reached` before is either a replaced log or a replaced leader."""
        short = [number for number, offsets in bounds.items() if offsets.stop < reached.get(number, 0)]
        return {**bounds, **self.confirmed(short)}

    def confirmed(self, numbers: Collection[int]) -> dict[int, range]:
        """A leader's successor is one of its in-sync replicas, and knows it, so each of those is asked."""
        if numbers:
            text = "The topic seems to have shrunk. Asking each of its replicas."
            logs.warning("end_doubted", text, topic=self._topic, partitions=sorted(numbers))
            for broker in self._replicas(numbers):
                if not self._heard.get(broker.id, {}).keys() >= set(numbers):
                    self._heard[broker.id] = self._ask(broker, numbers)
        heard, self._heard = self._heard.values(), {}
        return {n: max((ends[n] for ends in heard if n in ends), key=attrgetter("stop")) for n in numbers}

    def _replicas(self, numbers: Collection[int]) -> list[BrokerMetadata]:
        admin = new_admin(self._connection, self._patience.on_client_error, id_suffix="-replicas")
        view = admin.list_topics(self._topic, timeout=2 * CALL_TIMEOUT)
        partitions = view.topics[self._topic].partitions
        ids = {broker for number in numbers if number in partitions for broker in partitions[number].isrs}
        if not (ids and ids <= view.brokers.keys() and partitions.keys() >= set(numbers)):
            raise self._unconfirmed("its replicas are not all known")
        return [view.brokers[broker] for broker in sorted(ids)]

    def _ask(self, broker: BrokerMetadata, numbers: Collection[int]) -> dict[int, range]:
        """A client that is given one broker nearly always takes its first metadata from that one."""
        host = f"[{broker.host}]" if ":" in str(broker.host) else broker.host
        connection = self._connection.model_copy(update={"bootstrap_servers": f"{host}:{broker.port}"})
        for _ in range(_TRIES_FOR_A_BROKER):
            self._patience.beat()
            admin = new_admin(connection, self._patience.on_client_error, id_suffix="-replicas")
            # Until the client has learned the broker's id, it is -1.
            if admin.list_topics(self._topic, timeout=2 * CALL_TIMEOUT).orig_broker_id in (-1, broker.id):
                return log_bounds(admin, self._topic, numbers)
        raise self._unconfirmed(f"broker {broker.id} has not confirmed it")

    def _unconfirmed(self, cause: str) -> KafkaException:
        text = f"{self._topic} seems to have shrunk, and {cause}"
        return KafkaException(KafkaError(KafkaError._TIMED_OUT, text))
