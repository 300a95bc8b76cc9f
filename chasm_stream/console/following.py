"""Reading a topic from its start, and on as it grows."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from threading import Event

from confluent_kafka import Message

from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.log_reader import LogReader
from chasm_stream.kafka.offsets import log_bounds

_LOOK_AROUND_SECONDS = 2.0


class Follower:
    """A partition that appears later is read from its start, and so is a topic that is made anew."""

    def __init__(
        self,
        inspection: Inspection,
        topic: str,
        read_until: dict[int, int] | None = None,
        on_deletion: Callable[[], None] = lambda: None,
    ) -> None:
        self._inspection, self.topic, self._read_until = inspection, topic, read_until or {}
        self._on_deletion = on_deletion
        self._ends: dict[int, int] = {}
        self._topic_id = ""
        self.caught_up = False  # It has read all that the topic held at the start.
        self.exists = True
        self.heard_at = time.monotonic()

    def batches(self, stop: Event) -> Iterator[list[Message]]:
        """A batch is empty when nothing has come."""
        patience, connection = self._inspection.patience, self._inspection.settings.connection
        while not stop.is_set():
            with closing(LogReader(connection, self._inspection.names.group, self.topic, patience)) as reader:
                looked_at = -math.inf
                while not stop.is_set():
                    if time.monotonic() - looked_at > _LOOK_AROUND_SECONDS:
                        if not patience.insist("describe a topic", partial(self._look_around, reader)):
                            self._ends, self._read_until, self.caught_up = {}, {}, False
                            self._on_deletion()
                            break
                        self.heard_at = looked_at = time.monotonic()
                    yield [message for _, message in reader.read(0.05)]
                    patience.beat()
                    self.caught_up |= not reader.remaining

    def _look_around(self, reader: LogReader) -> bool:
        """Take on new partitions. Returns False if the topic has been deleted or made anew."""
        topics = self._inspection.topics
        count = topics.partition_count(self.topic)
        bounds = log_bounds(self._inspection.admin, self.topic, range(count)) if count else {}
        may_ask = count and self._inspection.settings.worker.topic_setup != "skip"
        former_id, self._topic_id = self._topic_id, topics.topic_id(self.topic) if may_ask else ""
        self.exists = bool(count)
        has_shrunk = any(
            number not in bounds or bounds[number].stop < end for number, end in self._ends.items()
        )
        if has_shrunk or (self._ends and former_id != self._topic_id):
            return False
        if new := bounds.keys() - self._ends.keys():
            reader.start({n: range(self._read_until.get(n, bounds[n].start), bounds[n].stop) for n in new})
        self._ends = {number: held.stop for number, held in bounds.items()}
        return True
