"""Reading a topic from its start, and on as it grows."""

import math
import time
from collections.abc import Iterator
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

    def __init__(self, inspection: Inspection, topic: str, read_until: dict[int, int] | None = None) -> None:
        self._inspection, self._topic, self._read_until = inspection, topic, read_until or {}
        self._ends: dict[int, int] = {}
        self.caught_up = False  # with what the topic held at the start
        self.exists = True
        self.heard_at = time.monotonic()

    @property
    def partitions(self) -> int:
        return len(self._ends)

    def batches(self, stop: Event) -> Iterator[list[Message]]:
        """Empty when nothing has come."""
        inspection = self._inspection
        connection, group = inspection.settings.connection, inspection.names.group
        while not stop.is_set():
            with closing(LogReader(connection, group, self._topic, inspection.patience)) as reader:
                looked_at = -math.inf
                while not stop.is_set():
                    if time.monotonic() - looked_at > _LOOK_AROUND_SECONDS:
                        if not inspection.patience.insist(
                            "describe a topic", partial(self._look_around, reader)
                        ):
                            break
                        self.heard_at = looked_at = time.monotonic()
                    yield [message for _, message in reader.read(0.05)]
                    inspection.patience.beat()
                    self.caught_up |= not reader.remaining
            self._ends, self._read_until = {}, {}

    def _look_around(self, reader: LogReader) -> bool:
        """Take on new partitions. False if the topic has shrunk, so the reader's offsets mean nothing."""
        count = self._inspection.topics.partition_count(self._topic)
        bounds = log_bounds(self._inspection.admin, self._topic, range(count)) if count else {}
        self.exists = bool(count)
        if any(number not in bounds or bounds[number].stop < end for number, end in self._ends.items()):
            return False
        if new := bounds.keys() - self._ends.keys():
            reader.start({n: range(self._read_until.get(n, bounds[n].start), bounds[n].stop) for n in new})
        self._ends = {number: held.stop for number, held in bounds.items()}
        return True
