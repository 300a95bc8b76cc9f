"""Telling a partition that is behind from one that has no input. Neither writes notices."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, wait
from contextlib import suppress

from confluent_kafka import KafkaException

from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.waiting import CALL_TIMEOUT, in_background

_PAUSE = 1.0


class Backlogs:
    def __init__(self, kafka: Connection) -> None:
        self._kafka = kafka
        # For each partition, the notices of all the input that it had at this time have been read.
        self.cleared_at: dict[int, float] = {}
        # Each partition has a time, and the offset that clears it: first in the input, then in the notices.
        self._input_ends: dict[int, tuple[float, int]] = {}
        self._notice_ends: dict[int, tuple[float, int]] = {}
        self._look: Future[None] | None = None
        self._look_at = 0.0

    def look(self, notice_offsets: Mapping[int, int]) -> None:
        """Bring `cleared_at` up to date, given how far the notices have been read. It never waits."""
        if self._look and not self._look.done():
            return
        for number, (asked_at, end) in list(self._notice_ends.items()):
            if notice_offsets.get(number, 0) >= end:
                self.cleared_at[number] = asked_at
                del self._notice_ends[number]
        if time.monotonic() >= self._look_at:
            self._look, self._look_at = in_background("backlogs", self._ask), time.monotonic() + _PAUSE

    def close(self) -> None:
        wait([self._look] if self._look else [], CALL_TIMEOUT)

    def _ask(self) -> None:
        kafka, now = self._kafka, time.monotonic()
        with suppress(KafkaException):
            for number, offsets in kafka.log_bounds(kafka.names.consumed).items():
                self._input_ends.setdefault(number, (now, offsets.stop if offsets else 0))
            committed = {its.partition: its.offset for its in kafka.group_offsets(kafka.names.consumed)}
            notices = kafka.log_bounds(kafka.names.notices)
            for number, (asked_at, end) in list(self._input_ends.items()):
                if number in notices and max(committed.get(number, 0), 0) >= end:
                    self._notice_ends.setdefault(number, (asked_at, notices[number].stop))
                    del self._input_ends[number]
