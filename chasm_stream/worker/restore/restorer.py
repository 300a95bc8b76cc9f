"""Restoring newly assigned partitions a step at a time, so that the others keep running."""

import time
from collections.abc import Callable, Collection, Mapping

from confluent_kafka import KafkaException

from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.offsets import log_bounds, offset_of
from chasm_stream.kafka.topics import Survey
from chasm_stream.kafka.true_ends import EndCheck, up_to_barriers
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.input.reader import Input
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.lookout import MustRegroup
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.restore.state_loading import Loading
from chasm_stream.worker.resume_point import GroupOffset, furthest_offset, plan_resumption
from chasm_stream.worker.trial import settings_digest

_RETRY_PAUSE = 0.5
_GROUP_LOOKUPS = 8
_LONG_WAIT = 5.0


class Restorer:
    def __init__(
        self, kafka: Connection, source: Input, keys: Keys, metrics: Metrics, prepare: Callable[[], Survey]
    ) -> None:
        self._kafka, self._names, self._settings = kafka, kafka.names, kafka.settings.worker
        self._input, self._keys, self._metrics, self._prepare = source, keys, metrics, prepare
        self._digest, self._reader = settings_digest(kafka.settings), kafka.reader(self._names.state)
        self._ends = EndCheck(kafka.settings.connection, self._names.consumed, kafka.patience)
        self._throttle = logs.Throttle()
        self._loadings: dict[int, Loading] = {}
        self._input_id = ""
        self._retry_at = self._moved_at = 0.0
        self._failed_lookups = 0

    def step(self, waiting: Collection[Partition]) -> None:
        if self._loadings:
            self._read()
        if time.monotonic() >= self._retry_at:
            try:
                all_read = filter(self._reader.is_done, self._loadings)
                self._finish([number for number in all_read if self._loadings[number].load_the_rest()])
                self._begin([p for p in waiting if not p.restored and p.number not in self._loadings])
            except KafkaException as exception:
                self._retry_at = time.monotonic() + _RETRY_PAUSE
                self._kafka.patience.setback("look up offsets", error_of(exception))
        self._metrics.restore_remaining.set(self._reader.remaining)

    def cancel(self, number: int) -> None:
        self._loadings.pop(number, None)
        self._reader.stop(number)
        self._metrics.restore_remaining.set(self._reader.remaining)

    def close(self) -> None:
        self._reader.close()

    def _read(self) -> None:
        before = self._reader.remaining
        for number, message in self._reader.read(0.01):
            self._loadings[number].take(message.key() or b"", message.value(), offset_of(message))
        if self._reader.remaining < before or not before:
            self._moved_at = time.monotonic()
        elif time.monotonic() - self._moved_at > _LONG_WAIT:
            text = (
                "Waiting for the state topic. A dead worker's transaction ends at its timeout; "
                "if this goes on for minutes, look for one with kafka-transactions.sh find-hanging, "
                "or for a broker that is cut off from the others."
            )
            self._throttle.warning(
                "restore_waiting", text, topic=self._names.state, partitions=[*self._loadings]
            )

    def _begin(self, partitions: list[Partition]) -> None:
        if not partitions:
            return
        # The input may have grown, or a topic gone, since the worker started.
        self._input_id = self._prepare().input_id
        bounds = log_bounds(self._kafka.admin, self._names.state, [p.number for p in partitions])
        bounds = up_to_barriers(self._kafka, bounds)
        self._reader.start(bounds)
        self._moved_at = time.monotonic()
        for partition in partitions:
            if partition.number in bounds:
                self._loadings[partition.number] = Loading(
                    partition, self._keys, self._names, self._settings.replaced_state_ttl
                )
            else:
                self._retry_at = self._moved_at + _RETRY_PAUSE

    def _finish(self, numbers: list[int]) -> None:
        if not numbers:
            return
        group_offsets = self._group_offsets(numbers)
        checkpoints = {n: self._loadings[n].stored_progress(group_offsets[n].offset) for n in numbers}
        if not self._names.is_regrouped and any(its and its.is_regrouped for its in checkpoints.values()):
            raise MustRegroup(f"The state in {self._names.state} follows {self._names.regrouped}")
        reached = {
            n: furthest_offset(checkpoints[n], group_offsets[n].offset, self._input_id) for n in numbers
        }
        available = log_bounds(self._kafka.admin, self._names.consumed, numbers)
        available = self._ends.confirmed_if_short(available, reached)
        for number, stored in checkpoints.items():
            loading, (group_offset, is_signed) = self._loadings[number], group_offsets[number]
            # After a restart, a broker can publish the offsets of a transaction that it has aborted.
            if is_signed and stored and (group_offset or 0) > stored.committed_offset:
                # After the import of a backup, the group's offset is expected to be ahead.
                if (group_offset or 0) > stored.letters_until:
                    text = f"Offset {group_offset} is from a failed commit. Going on from the checkpoint."
                    logs.warning("offsets_ahead", text, topic=self._names.consumed, partition=number)
                group_offset = stored.committed_offset
            offsets, start_from = available[number], self._settings.start_from
            plan = plan_resumption(
                stored, group_offset, offsets, self._input_id, start_from, loading.history_end
            )
            for event, message in plan.remarks:
                logs.warning(event, message, topic=self._names.consumed, partition=number)
            self._metrics.input_lost.inc(plan.lost_messages)
            loading.partition.end = offsets.stop
            progress = plan.progress._replace(
                settings_digest=self._digest, is_regrouped=self._names.is_regrouped
            )
            loading.finish(progress, self._metrics, self._throttle)
            self.cancel(number)

    def _group_offsets(self, numbers: list[int]) -> Mapping[int, GroupOffset]:
        """A transaction that the broker never ends blocks this for good, so a checkpoint can stand in."""
        try:
            offsets = self._input.group_offsets(numbers)
        except KafkaException as exception:
            self._failed_lookups += 1
            stored = {n: progress for n in numbers if (progress := self._loadings[n].stored_progress(None))}
            if self._failed_lookups < _GROUP_LOOKUPS or len(stored) < len(numbers):
                raise
            text = "The group's offsets can't be read. Going on from the checkpoint."
            logs.warning("offsets_unavailable", text, partitions=numbers, cause=error_of(exception).str())
            offsets = {n: GroupOffset(progress.committed_offset, True) for n, progress in stored.items()}
        self._failed_lookups = 0
        return offsets
