"""Reading the notice topic on from the offsets that the grouping has saved."""

import time
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from chasm_stream.incidents.notice import Notice
from chasm_stream.incidents.saving import Part
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.kafka.true_ends import EndCheck
from chasm_stream.telemetry import logs
from chasm_stream.worker.grouping.recovery import Recovery, lost_notices
from chasm_stream.worker.notices import read_message, read_stamp

_LOOK_AROUND_SECONDS, _RETRY_SECONDS = 20.0, 2.0


class NoticeLog:
    def __init__(self, kafka: Connection, parts: Mapping[str, Any]) -> None:
        self._kafka, self._topic, self._topics = kafka, kafka.names.notices, kafka.topics
        self._reader = kafka.reader(self._topic)
        self._ends = EndCheck(kafka.settings.connection, self._topic, kafka.patience)
        self._topic_id, self._offsets = parts.get("offsets", ("", parts.get("start", [])))
        # When the grouping first began, and by partition, when the last notice that it read was written.
        self._began_at, self._written_at = parts.get("stamps", (time.time_ns(), {}))
        self._recovery: Recovery[tuple[int, int, Notice]] | None = None
        self.partitions = 0  # that are being read
        self._went_back = False
        self._look_at = 0.0
        self._throttle = logs.Throttle()

    @property
    def is_recovering(self) -> bool:
        """Meanwhile its parts must not be saved, or a restore would miss that the topic is new."""
        return self._recovery is not None

    @property
    def positions(self) -> dict[int, int]:
        return self._reader.positions

    def parts(self) -> list[Part]:
        return [("stamps", (self._began_at, self._written_at)), ("offsets", (self._topic_id, self._offsets))]

    def look_around(self) -> None:
        """The input may have gained partitions that only other workers hold. Raises KafkaException."""
        if time.monotonic() < self._look_at:
            return
        self._look_at = time.monotonic() + _RETRY_SECONDS
        if self._recovery or not (count := self._topics.partition_count(self._topic)):
            return
        if self._went_back or not self.partitions:
            self._start_afresh(self._topics.topic_id(self._topic), count)
        self._offsets += [0] * (count - len(self._offsets))
        if new := {n: range(self._offsets[n], self._offsets[n]) for n in range(self.partitions, count)}:
            self._reader.start(new)
            self.partitions = count
        self._look_at = time.monotonic() + _LOOK_AROUND_SECONDS

    def read(self) -> Iterator[tuple[int, int, Notice | int]]:
        """What has arrived, with its partition and offset. A recovered notice has its stamp for an offset."""
        if self._recovery:
            if not self._recovery.outcome.done():
                return
            lost, self._recovery = self._recovery.outcome.result(), None
            for number, written_at, notice in lost:
                self._note_read(number, written_at)
                yield number, written_at, notice
        for number, message in () if self._went_back else self._reader.read(0):
            if (offset := offset_of(message)) < self._offsets[number]:
                self._went_back, self._look_at = True, time.monotonic() + _RETRY_SECONDS
                return
            self._offsets[number] = offset + 1
            if stamp := read_stamp(message.key()):
                self._note_read(*stamp)
            if (content := read_message(message.value() or b"")) is None:
                self._throttle.warning("notice_unreadable", "Ignored a message.", topic=self._topic)
            else:
                yield number, offset, content

    def close(self) -> None:
        if self._recovery:
            self._recovery.close()
        self._reader.close()

    def _was_read(self, number: int, written_at: int) -> bool:
        return bool(written_at <= self._written_at.get(str(number), self._began_at))

    def _note_read(self, number: int, written_at: int) -> None:
        self._written_at[str(number)] = max(self._written_at.get(str(number), 0), written_at)

    def _start_afresh(self, topic_id: str, count: int) -> None:
        if topic_id and self._topic_id:
            is_new = topic_id != self._topic_id
        else:
            is_new = self._went_back and self._has_shrunk(count)
        if is_new:
            text = "The notice topic is new. Pages that were not yet grouped are taken from the alarm topic."
            logs.warning("notices_replaced", text, topic=self._topic)
            search = partial(lost_notices, was_read=self._was_read)
            self._offsets, self._recovery = [], Recovery(self._kafka, "the lost pages", search)
        for number in range(self.partitions):
            self._reader.stop(number)
        self._topic_id, self.partitions, self._went_back = topic_id, 0, False

    def _has_shrunk(self, count: int) -> bool:
        """Offsets go back in a topic that is made anew, but also at the word of a replaced leader."""
        reached = dict(enumerate(self._offsets[:count]))
        ends = self._ends.confirmed(reached)
        return any(ends[number].stop < offset for number, offset in reached.items())
