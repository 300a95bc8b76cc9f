"""From reading the input itself to reading the regrouped topic, with all that keys have learned.

1. A worker that is to regroup writes a record to the regrouped topic, and waits outside the group.
2. Workers that read the input see that record, save their keys, and leave. One that starts later sees it
   before it restores a partition.
3. The worker that is given the regrouped topic's first partition moves each key to its new partition. Its
   commits are fenced like any other, and if it dies the next worker does the same again.
4. Its last commit gives every partition new progress, which the other workers wait for.
"""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from confluent_kafka import ConsumerGroupState, KafkaError, KafkaException, TopicPartition

from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged, SnapshotError
from chasm_stream.feeds.keys import key_text
from chasm_stream.incidents.notice import Notice
from chasm_stream.kafka import records
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.latest_progress import latest_progress
from chasm_stream.kafka.offsets import log_bounds, offset_of
from chasm_stream.kafka.records import Progress
from chasm_stream.kafka.topics import Survey
from chasm_stream.kafka.true_ends import up_to_all_barriers
from chasm_stream.periods.added import InForce
from chasm_stream.streams.table import Streams
from chasm_stream.telemetry import logs
from chasm_stream.worker.commit.delivery import Commit, Delivery, GroupMovedOn
from chasm_stream.worker.notices import write_notice
from chasm_stream.worker.outbox import Record, record_size
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.regrouping.parcels import partition_of
from chasm_stream.worker.regrouping.places import Passed, source_of
from chasm_stream.worker.regrouping.position import Position

_COMMIT_BYTES = 1 << 20
_RETRY_PAUSE, _TURN_OF_WORK = 0.5, 0.1  # seconds
_SETTLED_GROUP = (ConsumerGroupState.STABLE, ConsumerGroupState.EMPTY, ConsumerGroupState.DEAD)


class _Copy(NamedTuple):
    """One copy of a key's state. Copies sort by how much they have learned."""

    observations: int
    is_in_place: bool
    partition: int
    offset: int
    has_open_page: bool


class Switch:
    def __init__(self, kafka: Connection, delivery: Delivery) -> None:
        self._kafka, self._names, self._delivery = kafka, kafka.names, delivery
        self._is_done = not self._names.is_regrouped
        self._first: Partition | None = None
        self._work: Generator[None] | None = None
        self._retry_at = 0.0

    @cached_property
    def _streams(self) -> Streams:
        return Streams(self._kafka.settings.feed, self._kafka.settings.detector)

    def announce(self) -> None:
        """Raises KafkaException."""
        if not log_bounds(self._kafka.admin, self._names.regrouped, [0])[0].stop:
            self._kafka.write(self._names.regrouped, [(0, None, None)])

    def others_have_left(self) -> bool:
        """Whether no worker reads the input itself. Raises KafkaException."""
        if any(progress.is_regrouped for progress in self._progress()):
            return True
        try:
            found = self._kafka.describe_group()
        except KafkaException as exception:
            # The demo's embedded broker can't say.
            if error_of(exception).code() == KafkaError._UNSUPPORTED_FEATURE:
                return True
            raise
        topics = {place.topic for member in found.members for place in member.assignment.topic_partitions}
        # A group shows no partitions while it rebalances.
        return found.state in _SETTLED_GROUP and topics <= {self._names.regrouped}

    def step(self, first: Partition | None, prepare: Callable[[], Survey]) -> bool:
        """Returns whether partitions may be restored. `first` is the first, if this worker holds it."""
        if first is not self._first:
            self.close()
            self._first = first
        if self._is_done or (began := time.monotonic()) < self._retry_at:
            return self._is_done
        try:
            if not self._work:
                self._retry_at, survey = began + _RETRY_PAUSE, prepare()
                self._is_done = all(progress.is_regrouped for progress in self._progress())
                if first and not self._is_done:
                    self._work, self._retry_at = self._carry_out(survey), 0.0
            for _ in self._work or ():
                if time.monotonic() > began + _TURN_OF_WORK:
                    return False
        except KafkaException as exception:
            self._kafka.patience.setback("move keys to the regrouped topic's partitions", error_of(exception))
        except GroupMovedOn:
            self._retry_at = began + _RETRY_PAUSE
        self.close()
        return self._is_done

    def close(self) -> None:
        if self._work:
            self._work.close()
        self._work = None

    def _progress(self) -> Iterable[Progress]:
        return latest_progress(self._kafka, settled=False).values()

    def _carry_out(self, survey: Survey) -> Generator[None]:
        bounds = log_bounds(self._kafka.admin, self._names.state, range(survey.partitions))
        bounds = up_to_all_barriers(self._kafka, bounds)
        with records.refusing_newer(self._names.state):
            stored, copies = yield from self._read_state(bounds)
        if all(progress.is_regrouped for progress in stored.values()):
            return
        # A split key goes on from its copy that has learned most. Others are deleted once that is safe.
        yield from self._in_portions(self._moves(bounds, stored, copies))
        yield from self._in_portions(
            Record(self._names.state, record_key, None, number)
            for record_key, own in copies.items()
            for number in own.keys() - {partition_of(_key_of(record_key) or b"", len(bounds))}
        )
        self._commit(self._position(stored), self._new_progress(stored, survey))
        logs.info("regrouping_set_up", "Keys now follow the regrouped topic.", keys=len(copies))

    def _in_portions(self, written: Iterable[Record | None]) -> Iterator[None]:
        portion, size = [], 0
        for record in written:
            if record:
                portion.append(record)
                size += record_size(record.key, record.value)
            if size >= _COMMIT_BYTES:
                self._commit(portion)
                portion, size = [], 0
            yield
        if portion:
            self._commit(portion)

    def _commit(self, written: Iterable[Record], progress: Iterable[Record] = ()) -> None:
        fence = [TopicPartition(self._names.regrouped, 0, 0, self._names.signature)]
        self._delivery.begin(Commit((), written, progress, fence, fence))()

    def _read_state(
        self, bounds: dict[int, range]
    ) -> Generator[None, None, tuple[dict[int, Progress], dict[bytes, dict[int, _Copy]]]]:
        """Each partition's progress, and the copies of each record of a key."""
        stored: dict[int, Progress] = {}
        copies: dict[bytes, dict[int, _Copy]] = {}
        for number, message in self._kafka.read(self._names.state, bounds):
            record_key, record = message.key() or b"", message.value()
            if record_key == records.PROGRESS_KEY:
                with suppress(CorruptSnapshot):
                    stored[number] = records.read_progress(record or b"")
            elif (key := _key_of(record_key)) is not None:
                copies.setdefault(record_key, {}).pop(number, None)
                if record:
                    is_in_place = number == partition_of(key, len(bounds))
                    is_snapshot = record_key.startswith(records.SNAPSHOT_PREFIX)
                    copies[record_key][number] = _Copy(
                        _observations(self._streams, key, record) if is_snapshot else 0,
                        is_in_place,
                        number,
                        offset_of(message),
                        is_snapshot and records.has_open_page(record),
                    )
            yield
        return stored, {key: its for key, its in copies.items() if its}

    def _moves(
        self, bounds: dict[int, range], stored: dict[int, Progress], copies: dict[bytes, dict[int, _Copy]]
    ) -> Iterator[Record | None]:
        names = self._names
        for number, message in self._kafka.read(self._names.state, bounds) if copies else ():
            own = copies.get(record_key := message.key() or b"")
            if not own or (best := max(own.values()))[2:4] != (number, offset_of(message)):
                yield None
                continue
            key, record = _key_of(record_key) or b"", message.value() or b""
            target = partition_of(key, len(bounds))
            if not best.has_open_page and any(copy.has_open_page for copy in own.values()):
                yield Record(names.notices, None, write_notice(Notice(0, key_text(key), 0, "end")), target)
            moved = record
            if record_key.startswith(records.SNAPSHOT_PREFIX):
                # What is damaged or newer is left for the restore to report.
                with suppress(SnapshotError):
                    moved = self._moved(key, record, stored.get(number), stored.get(target))
            if not best.is_in_place or moved != record:
                yield Record(names.state, record_key, moved, target)

    def _moved(self, key: bytes, record: bytes, source: Progress | None, target: Progress | None) -> bytes:
        """Each partition has a stream time of its own. After a crash, a key may meet events that it holds."""
        facts, state = records.read_snapshot(key, record)
        if source and source.replay_offset < min(facts.holds_until, source.committed_offset):
            with suppress(ShapeChanged):
                state = expecting_history(self._streams, key, state)
        if source is not target:
            facts = facts._replace(seen_at_stream_time=target.stream_time if target else 0.0)
        return records.write_snapshot(key, facts, state)

    def _position(self, stored: dict[int, Progress]) -> Iterator[Record]:
        """What a crash left unsaved is read again, with no alarm or dead letter written twice."""
        position = Position()
        # Without transactions, an attempt that got as far as any progress has stored this whole.
        if not any(progress.is_regrouped for progress in stored.values()):
            for number, progress in stored.items():
                source = source_of(position.number_of(self._names.input), number)
                position.topic_ids[self._names.input] = progress.input_id
                position.passed[source] = Passed(progress.replay_offset)
                written_until = max(progress.committed_offset, progress.letters_until)
                position.letters_until[source] = position.written_until[source] = written_until
                position.quiet_until[source] = max(progress.committed_offset, progress.quiet_until)
                position.history_until[source] = progress.history_until
            yield Record(self._names.state, *position.record(), 0)

    def _new_progress(self, stored: dict[int, Progress], survey: Survey) -> Iterator[Record]:
        """A new epoch voids the offsets in all snapshots."""
        epoch = max((progress.epoch for progress in stored.values()), default=0) + 1
        for number in range(survey.partitions):
            old = stored.get(number) or Progress(0, 0, 0, "")
            if not old.is_regrouped:
                new = Progress(epoch, 0, 0, survey.input_id)._replace(
                    is_imported=old.is_imported,
                    is_regrouped=True,
                    stream_time=old.stream_time,
                    settings_digest=old.settings_digest,
                    usable_share=old.usable_share,
                    expected=InForce(stored.get(number, stored.get(0, old)).expected, epoch).saved,
                )
                yield Record(self._names.state, records.PROGRESS_KEY, records.write_progress(new), number)


def _key_of(record_key: bytes) -> bytes | None:
    if record_key.startswith(records.REPLACED_PREFIX):
        return records.key_of_replaced(record_key)
    return records.key_of_snapshot(record_key)


def _observations(streams: Streams, key: bytes, record: bytes) -> int:
    """Below zero for a snapshot that these settings can't use."""
    try:
        slot = streams.load(records.read_snapshot(key, record)[1], key)
    except SnapshotError as cause:
        if isinstance(cause, NewerSnapshot):
            raise
        return -1
    count = streams.status(np.array([slot])).observations.item(0)
    streams.close(slot)
    return int(count)


def expecting_history(streams: Streams, key: bytes, state: bytes) -> bytes:
    """The key's state, told that events from before its latest are history and not a clock set back."""
    slot = streams.load(state, key)
    streams.expect_history(slot)
    state = streams.dump(slot)
    streams.close(slot)
    return state
