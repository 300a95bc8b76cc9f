"""Reading input messages again, by their offsets."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, groupby, islice

import numpy as np
from confluent_kafka import Message

from chasm_stream.feeds.encoder import default_messages
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.worker.dead_letters import Origin
from chasm_stream.worker.regrouping.places import Placed, spans_of

_BATCH = 4000
# What is fetched beyond the offsets that are wanted is thrown away.
_FRUGAL = {"queued.max.messages.kbytes": 1024, "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 1}


class Originals:
    def __init__(self, kafka: Connection) -> None:
        self._kafka = kafka
        self._readers: dict[str, LogReader] = {}

    def read(self, topic: str, partition: int, offsets: range) -> Iterator[list[Message]]:
        """Yield the messages in batches, without those that have aged out."""
        if topic not in self._readers:
            self._readers[topic] = self._kafka.reader(topic, _FRUGAL)
        with closing(self._readers[topic].read_all({partition: offsets})) as found:
            while batch := [message for _, message in islice(found, _BATCH)]:
                while batch and offset_of(batch[-1]) >= offsets.stop:
                    batch.pop()
                if batch:
                    yield batch

    def at(self, origins: Iterable[Origin]) -> dict[Origin, Message]:
        """Return the messages that are still at these places."""
        found: dict[Origin, Message] = {}
        for (topic, partition), run in groupby(sorted(wanted := set(origins)), lambda origin: origin[:2]):
            for span in spans_of((range(its.offset, its.offset + 1) for its in run), _BATCH):
                messages = chain.from_iterable(self.read(topic, partition, span))
                found |= {origin: its for its in messages if (origin := Origin.of(its)) in wanted}
        return found

    def close(self) -> None:
        for reader in self._readers.values():
            reader.close()


def stand_in(origin: Origin, placed: Placed, index: int) -> Message:
    """Rebuild a message that has aged out from its event, in the default shape."""
    event, sent_ms = placed.take(np.array([index]))
    ((key, value),) = default_messages(event)
    return Message(*origin, key=key, value=value, timestamp=(1, sent_ms.item()))
