"""Making sure that the consumer has skipped nothing.

Transactions, compaction and retention leave real gaps in a partition's offsets. A client that loses its place
leaves one too, as librdkafka does when a partition is assigned at its end and then sought. The reader avoids
that, but a skip is silent and a second fetch is cheap. So a gap is believed only when it is found again.
"""

from collections.abc import Callable

from confluent_kafka import Message

from chasm_stream.kafka.offsets import offset_of
from chasm_stream.telemetry import logs
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.resume_point import aged_out


class Continuity:
    def __init__(
        self, topic: str, log_start: Callable[[Partition], int], count_lost: Callable[[int], None]
    ) -> None:
        self._topic, self._log_start, self._count_lost = topic, log_start, count_lost

    def trusted(self, partition: Partition, position: int, run: list[Message]) -> list[Message]:
        """Return what can be applied at `position`. If that is not the whole run, the partition seeks."""
        if not self.may_advance(partition, position, offset_of(run[0])):
            return []
        if not partition.has_gaps and offset_of(run[-1]) - offset_of(run[0]) >= len(run):
            for index in range(1, len(run)):
                if not self.may_advance(partition, offset_of(run[index - 1]) + 1, offset_of(run[index])):
                    return run[:index]
        return run

    def may_advance(self, partition: Partition, expected: int, found: int) -> bool:
        if not (gap := range(expected, found)):
            return True
        if not partition.has_gaps and gap != partition.doubted_gap:
            partition.doubted_gap, partition.positioned = gap, False
            logs.info(
                "gap_doubted", f"Reading offsets {expected} to {found - 1} again.", partition=partition.number
            )
            return False
        lost_until = min(self._log_start(partition), found)
        if lost_until > expected:
            logs.warning(*aged_out(expected, lost_until), topic=self._topic, partition=partition.number)
            self._count_lost(lost_until - expected)
        else:
            # Such a topic has gaps all along, and reading each of them twice would cripple the worker.
            partition.has_gaps = True
        return True
