"""Which partitions a checkpoint round saves by default: those whose input has outweighed their state."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future

from chasm_stream.kafka.topics import Retention
from chasm_stream.kafka.waiting import in_background
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.partition import Partition

# The rest of the input's retention is left for an outage.
_SHARE_OF_RETENTION = 0.25
# Where the records of ordinary commits eat up what the input earns, this still bounds the replay.
_MOST_INPUT_FOR_STATE = 2


class Pacing:
    def __init__(self, keys: Keys, look_up_retention: Callable[[], Retention]) -> None:
        self._keys, self._look_up_retention = keys, look_up_retention
        self._look_up: Future[None] | None = None
        self.retention = Retention()

    def due(self, partitions: Iterable[Partition]) -> list[Partition]:
        self._refresh_retention()
        return [partition for partition in partitions if partition.restored and self._is_due(partition)]

    def _is_due(self, partition: Partition) -> bool:
        unsaved, cost = partition.unsaved, self._keys.unsaved_bytes(partition)
        return (
            unsaved.credit >= cost
            or unsaved.input_bytes
            >= min(_MOST_INPUT_FOR_STATE * cost, _SHARE_OF_RETENTION * self.retention.size)
            or time.time() - unsaved.since >= _SHARE_OF_RETENTION * self.retention.seconds
        )

    def _refresh_retention(self) -> None:
        """Look it up again, since it can change under a running worker. A failure keeps the last value."""

        def look_up() -> None:
            self.retention = self._look_up_retention()

        if self._look_up is None or self._look_up.done():
            self._look_up = in_background("retention", look_up)
