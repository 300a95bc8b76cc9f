"""Looking up offsets. The client can give a failure as a result, which would pass for an empty partition."""

from collections.abc import Iterable
from typing import cast

from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from chasm_stream.kafka.clients import new_consumer
from chasm_stream.kafka.waiting import CALL_TIMEOUT
from chasm_stream.settings.worker import ConnectionSettings


def offset_of(message: Message) -> int:
    return cast(int, message.offset())


def log_bounds(
    admin: AdminClient, topic: str, numbers: Iterable[int], settled: bool = False
) -> dict[int, range]:
    """The offsets in each partition: all of them, or if `settled` those before its first open transaction."""
    places = [TopicPartition(topic, number) for number in numbers]

    def look_up(spec: OffsetSpec) -> dict[int, int]:
        futures = admin.list_offsets(
            dict.fromkeys(places, spec),
            isolation_level=IsolationLevel.READ_COMMITTED if settled else IsolationLevel.READ_UNCOMMITTED,
            request_timeout=CALL_TIMEOUT * 2,
        )
        found = {place.partition: future.result().offset for place, future in futures.items()}
        # When a leader doesn't answer, librdkafka gives its partitions OFFSET_INVALID and no error.
        if unanswered := sorted(number for number, offset in found.items() if offset < 0):
            text = f"no answer from the leader of {topic}, partitions {unanswered}"
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, text))
        return found

    starts, ends = look_up(OffsetSpec.earliest()), look_up(OffsetSpec.latest())  # type: ignore[no-untyped-call]
    return {number: range(starts[number], ends[number]) for number in ends}


def group_offsets(
    connection: ConnectionSettings, group: str, topic: str, numbers: Iterable[int]
) -> list[TopicPartition]:
    """Ask through a new client, which must sign in. It doesn't wait for a dead worker's transaction."""
    with new_consumer(connection, group, {"isolation.level": "read_uncommitted"}) as consumer:
        try:
            return committed_offsets(consumer, topic, numbers, 5 * CALL_TIMEOUT)
        except KafkaException:
            # A refusal to name the group's coordinator comes as a message, while the call only times out.
            for message in consumer.consume(10, 0):
                if (error := message.error()) and error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
                    raise KafkaException(error) from None
            raise


def committed_offsets(
    consumer: Consumer, topic: str, numbers: Iterable[int], timeout: float = CALL_TIMEOUT
) -> list[TopicPartition]:
    """Return the offsets of the consumer's group. One is negative only where the group has none."""
    found = consumer.committed([TopicPartition(topic, number) for number in numbers], timeout)
    for place in found:
        if place.error is not None:
            raise KafkaException(place.error)
    return found
