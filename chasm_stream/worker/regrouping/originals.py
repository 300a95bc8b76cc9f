"""Reading input messages again, by their offsets."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import islice

from confluent_kafka import Message

from chasm_stream.feeds.encoder import default_messages
from chasm_stream.feeds.events import Events
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.worker.dead_letters import Origin

_BATCH = 4000
# What is fetched beyond the offsets that are wanted is thrown away.
_FRUGAL = {"queued.max.messages.kbytes": 1024, "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 1}


class Originals:
    def __init__(self, kafka: Connection) -> None:
        self._kafka = kafka
        self._readers: dict[str, LogReader] = {}

    def read(self, topic: str, partition: int, offsets: range) -> Iterator[list[Message]]:
        """In batches, without those that have aged out."""
        if topic not in self._readers:
            self._readers[topic] = self._kafka.reader(topic, _FRUGAL)
        with closing(self._readers[topic].read_all({partition: offsets})) as found:
            while batch := [message for _, message in islice(found, _BATCH)]:
                while batch and offset_of(batch[-1]) >= offsets.stop:
                    batch.pop()
                if batch:
                    yield batch

    def at(self, origins: Iterable[Origin]) -> dict[Origin, Message]:
        """Those that are still there."""
        spans: list[tuple[str, int, range]] = []
        for topic, partition, offset in sorted(wanted := set(origins)):
            is_near = spans and spans[-1][:2] == (topic, partition) and offset < spans[-1][2].stop + _BATCH
            spans.append((topic, partition, range(spans.pop()[2].start if is_near else offset, offset + 1)))
        return {
            origin: message
            for topic, partition, offsets in spans
            for batch in self.read(topic, partition, offsets)
            for message in batch
            if (origin := Origin(topic, partition, offset_of(message))) in wanted
        }

    def close(self) -> None:
        for reader in self._readers.values():
            reader.close()
        self._readers = {}


def stand_in(origin: Origin, event: Events, sent_ms: int) -> Message:
    """For a message that has aged out: its event, in the default shape."""
    ((key, value),) = default_messages(event)
    return Message(*origin, key=key, value=value, timestamp=(1, sent_ms))
