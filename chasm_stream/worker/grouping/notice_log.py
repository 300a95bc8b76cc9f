"""Reading the notice topic on from the offsets that the grouping has saved."""

import time
from collections.abc import Iterator

from chasm_stream.incidents.notice import Notice
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.kafka.true_ends import EndCheck
from chasm_stream.telemetry import logs
from chasm_stream.worker.notices import read_message

_LOOK_AROUND_SECONDS, _RETRY_SECONDS = 20.0, 2.0

Position = tuple[str, list[int]]
"""The topic's id, if it is known, and the next offset in each partition."""


class NoticeLog:
    def __init__(self, kafka: Connection, position: Position) -> None:
        self._topic, self._topics = kafka.names.notices, kafka.topics
        self._reader = kafka.reader(self._topic)
        self._ends = EndCheck(kafka.settings.connection, self._topic, kafka.patience)
        self._topic_id, self._offsets = position
        self.partitions = 0  # that are being read
        self._went_back = False
        self._look_at = 0.0
        self._throttle = logs.Throttle()

    @property
    def position(self) -> Position:
        return self._topic_id, self._offsets

    def look_around(self) -> None:
        """The input may have gained partitions that only other workers hold. Raises KafkaException."""
        if time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + _RETRY_SECONDS
        if not (count := self._topics.partition_count(self._topic)):
            return
        if self._went_back or not self.partitions:
            self._start_afresh(self._topics.topic_id(self._topic), count)
        self._offsets += [0] * (count - len(self._offsets))
        if new := {n: range(self._offsets[n], self._offsets[n]) for n in range(self.partitions, count)}:
            self._reader.start(new)
            self.partitions = count
        self._look_at = time.monotonic() + _LOOK_AROUND_SECONDS

    def read(self) -> Iterator[tuple[int, int, Notice | int]]:
        """What has arrived, with its partition and offset."""
        for number, message in () if self._went_back else self._reader.read(0):
            if (offset := offset_of(message)) < self._offsets[number]:
                self._went_back, self._look_at = True, time.monotonic() + _RETRY_SECONDS
                return
            self._offsets[number] = offset + 1
            if (content := read_message(message.value() or b"")) is None:
                self._throttle.warning("notice_unreadable", "Ignored a message.", topic=self._topic)
            else:
                yield number, offset, content

    def close(self) -> None:
        self._reader.close()

    def _start_afresh(self, topic_id: str, count: int) -> None:
        if topic_id and self._topic_id:
            is_new = topic_id != self._topic_id
        else:
            is_new = self._went_back and self._has_shrunk(count)
        if is_new:
            logs.warning("notices_replaced", "The notice topic is new, and is read whole.", topic=self._topic)
            self._offsets = []
        for number in range(self.partitions):
            self._reader.stop(number)
        self._topic_id, self.partitions, self._went_back = topic_id, 0, False

    def _has_shrunk(self, count: int) -> bool:
        """Offsets go back in a topic that is made anew, but also at the word of a replaced leader."""
        reached = dict(enumerate(self._offsets[:count]))
        ends = self._ends.confirmed(reached)
        return any(ends[number].stop < offset for number, offset in reached.items())
