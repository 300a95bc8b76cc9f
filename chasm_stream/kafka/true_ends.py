"""Where partitions really end. A leader that is cut off from its cluster goes on giving the end it knew."""

import time
from collections.abc import Collection, Iterator, Mapping
from operator import attrgetter

from confluent_kafka import KafkaError, KafkaException, Message
from confluent_kafka.admin import AdminClient

from chasm_stream.kafka.clients import new_admin
from chasm_stream.kafka.log_writer import new_writer
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.records import BARRIER_KEY
from chasm_stream.kafka.waiting import CALL_TIMEOUT, Patience
from chasm_stream.settings.worker import ConnectionSettings
from chasm_stream.telemetry import logs

_BARRIER_TIMEOUT = 2 * CALL_TIMEOUT
_SEARCH_TIME = 5 * CALL_TIMEOUT


def up_to_barriers(
    connection: ConnectionSettings, topic: str, bounds: Mapping[int, range], patience: Patience
) -> dict[int, range]:
    """These bounds of a state topic, each ending at a tombstone that is written now.

    Only the true leader can get a write acknowledged, and it lands behind all that ever was. Partitions that
    take none are left out. If all are, this raises KafkaException.
    """
    proven: dict[int, range] = {}
    failures: list[KafkaError] = []

    def note(error: KafkaError | None, message: Message) -> None:
        number, offset = message.partition(), message.offset()
        if error is not None:
            failures.append(KafkaError(error.code(), f"writing to {topic}: {error.str()}"))
        elif number is not None and offset is not None and offset >= 0:
            proven[number] = range(bounds[number].start, offset)

    producer = new_writer(connection, topic, patience, _BARRIER_TIMEOUT, is_idempotent=False)
    for number in bounds:
        producer.produce(topic, None, BARRIER_KEY, number, on_delivery=note)
    producer.flush(_BARRIER_TIMEOUT)
    if not proven:
        text = f"no write to {topic} was acknowledged in partitions {sorted(bounds)}"
        raise KafkaException(failures[0] if failures else KafkaError(KafkaError._TIMED_OUT, text))
    return proven


def confirmed_if_short(
    connection: ConnectionSettings,
    topic: str,
    bounds: Mapping[int, range],
    reached: Mapping[int, int],
    patience: Patience,
) -> dict[int, range]:
    """These bounds of a topic that can't be written to. Raises KafkaException.

    An end below an offset that was `reached` before is either a replaced log or a replaced leader.
    """
    short = [number for number, offsets in bounds.items() if offsets.stop < reached.get(number, 0)]
    return {**bounds, **(confirmed_ends(connection, topic, short, patience) if short else {})}


def confirmed_ends(
    connection: ConnectionSettings, topic: str, numbers: Collection[int], patience: Patience
) -> dict[int, range]:
    """A leader's successor is one of its in-sync replicas, and knows it, so each of those is asked."""
    text = "The topic seems to have shrunk. Asking each of its replicas."
    logs.warning("end_doubted", text, topic=topic, partitions=sorted(numbers))
    heard = [
        log_bounds(each, topic, numbers)
        for each in _clients_of_replicas(connection, topic, numbers, patience)
    ]
    return {number: max((ends[number] for ends in heard), key=attrgetter("stop")) for number in numbers}


def _clients_of_replicas(
    connection: ConnectionSettings, topic: str, numbers: Collection[int], patience: Patience
) -> Iterator[AdminClient]:
    """A client takes its metadata from a broker of its own choice, so it takes several to hear them all."""
    unheard: set[int] | None = None
    deadline = time.monotonic() + _SEARCH_TIME
    while unheard is None or unheard:
        patience.beat()
        if time.monotonic() > deadline:
            text = f"{topic} seems to have shrunk, and brokers {sorted(unheard or ())} have not confirmed it"
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, text))
        admin = new_admin(connection, patience.on_client_error, id_suffix="-replicas")
        view = admin.list_topics(topic, timeout=2 * CALL_TIMEOUT)
        partitions = view.topics[topic].partitions
        if unheard is None and all(number in partitions for number in numbers):
            unheard = {broker for number in numbers for broker in partitions[number].isrs} or None
        if unheard and view.orig_broker_id in unheard:
            unheard.remove(view.orig_broker_id)
            yield admin
