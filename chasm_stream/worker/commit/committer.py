"""The fast commit: everything in the partitions' outboxes, with their offsets."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future, wait
from itertools import chain
from typing import NamedTuple

from confluent_kafka import TopicPartition

from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.waiting import in_background
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.commit.delivery import Commit, CommitFailed, Delivery, GroupMovedOn
from chasm_stream.worker.commit.portions import Portion, Portions
from chasm_stream.worker.dead_letters import DeadLetter
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.notices import COPY_HEADER, new_stamps
from chasm_stream.worker.outbox import Outbox, Record
from chasm_stream.worker.partition import Partition

# A page can wait behind one commit, so this much is committed without waiting for the interval.
SMALL_COMMIT_BYTES = 128 << 10
# Pages go out sooner alone, but a storm of them must not hold other commits up for good.
LONGEST_YIELD = 0.1
# The loop gets no further ahead of a commit than this many seconds, so that trouble with Kafka stops it.
_LONGEST_LEAD = 1.0
_DEFERRAL_PAUSE = 0.05
_LONGEST_WAY_MADE = 0.02
# Behind a backlog pages are seconds late already. Sharing commits, they let the worker catch up sooner.
_PAUSE_WHEN_BEHIND = 0.25


class _Flight(NamedTuple):
    portions: list[Portion]
    began: float
    outcome: Future[None]
    then: Callable[[bool], None]


class Committer:
    """One commit is under way at a time, and the loop fills new outboxes while Kafka takes it."""

    def __init__(
        self, delivery: Delivery, keys: Keys, names: Names, metrics: Metrics, interval: float
    ) -> None:
        self._delivery, self._keys, self._names, self._metrics = delivery, keys, names, metrics
        self._interval = interval
        self._all_due_at = self._last_began = 0.0
        self._flight: _Flight | None = None
        self._throttle = logs.Throttle()
        self.portions = Portions(keys, delivery.timeout)
        self.dead_letter_limit = 0
        self.snapshot_bytes = 0

    @property
    def busy(self) -> bool:
        return self._flight is not None

    @property
    def carries_pages(self) -> bool:
        return self._flight is not None and any(portion.outbox.paged for portion in self._flight.portions)

    def is_overloaded(self, partitions: Collection[Partition]) -> bool:
        """Whether more is waiting than one commit can take. Then nothing should be added."""
        return self.portions.exceed_a_commit(partitions)

    def make_way_for_pages(self) -> None:
        """Leave the core and the GIL to their commit for a moment. No later page could pass it anyway."""
        if self._flight and self.carries_pages:
            wait([self._flight.outcome], _LONGEST_WAY_MADE)

    def begin_if_due(self, partitions: Collection[Partition], is_behind: bool = False) -> None:
        now = time.monotonic()
        paged = [partition for partition in partitions if partition.outbox.paged]
        if is_behind:
            self._all_due_at = min(self._all_due_at, self._last_began + _PAUSE_WHEN_BEHIND)
        enough = self.portions.budget if is_behind else SMALL_COMMIT_BYTES
        if sum(partition.outbox.size for partition in partitions) >= enough:
            self._all_due_at = min(self._all_due_at, now)
        # Each partition in a commit makes it slower, so pages take along only their own.
        if paged and not is_behind and now < self._all_due_at + LONGEST_YIELD:
            self.begin(paged, only_pages=True)
        elif now >= self._all_due_at:
            self._all_due_at = now + self._interval
            self.begin(partitions)
            # What didn't fit follows at once.
            if any(partition.outbox for partition in partitions):
                self._all_due_at = now
        elif with_steps := [partition for partition in partitions if partition.outbox.steps]:
            self.begin(with_steps)

    def begin(
        self,
        partitions: Iterable[Partition],
        then: Callable[[bool], None] = lambda _: None,
        only_pages: bool = False,
    ) -> None:
        """Start a commit. Unless it fails, `then` is told whether it went through."""
        assert not self.busy
        began = time.monotonic()
        if not (changed := [partition for partition in partitions if partition.has_news]):
            then(True)
            return
        portions, self._last_began = self.portions.take(changed, only_pages), began
        try:
            outcome = in_background("commit", self._delivery.begin(self._gather(portions)))
        except (GroupMovedOn, CommitFailed) as cause:
            outcome = Future()
            outcome.set_exception(cause)
        self._flight = _Flight(portions, began, outcome, then)
        if outcome.done():
            self.settle()

    def check(self, partitions: Collection[Partition]) -> None:
        """Settle the commit under way if it has ended, or if the loop must not go on without it."""
        if (flight := self._flight) and (
            flight.outcome.done()
            or time.monotonic() - flight.began > _LONGEST_LEAD
            or self.is_overloaded(partitions)
        ):
            self.settle()

    def settle(self) -> None:
        """Wait for the commit under way. If a rebalance got in its way, the next holds it all again."""
        flight, self._flight = self._flight, None
        if flight is None:
            return
        size = sum(portion.outbox.size for portion in flight.portions)
        try:
            flight.outcome.result()
        except GroupMovedOn as cause:
            for partition, outbox, _ in flight.portions:
                partition.outbox = outbox.followed_by(partition.outbox)
            self._defer(cause)
            flight.then(False)
            return
        except CommitFailed:
            self.portions.note_failure(size)
            raise
        self._metrics.commits.observe(seconds := time.monotonic() - flight.began)
        self.portions.note_success(size, seconds)
        for partition, outbox, progress in flight.portions:
            self._account_for(outbox)
            partition.last_commit = partition.settled = progress
        flight.then(True)

    def commit(self, partitions: Iterable[Partition]) -> bool:
        """Commit and wait. False if a rebalance got in the way."""
        results: list[bool] = []
        self.begin(partitions, results.append)
        self.settle()
        return results[0]

    def _defer(self, cause: GroupMovedOn) -> None:
        self._metrics.commit_failures.inc()
        self._throttle.warning("commit_deferred", "A rebalance got in the way.", cause=str(cause))
        self._all_due_at = 0.0
        time.sleep(_DEFERRAL_PAUSE)

    def _gather(self, portions: list[Portion]) -> Commit:
        topic, signature = self._names.consumed, self._names.signature
        progress, offsets, previous = [], [], []
        for partition, outbox, reached in portions:
            number, record = partition.number, records.write_progress(reached)
            self._count(partition, len(records.PROGRESS_KEY) + len(record))
            progress.append(Record(self._names.state, records.PROGRESS_KEY, record, number))
            offsets.append(TopicPartition(topic, number, reached.committed_offset, signature))
            offsets += next((step.offsets for step in reversed(outbox.steps) if step.offsets), ())
            previous.append(TopicPartition(topic, number, partition.settled.committed_offset, signature))
        return Commit(self._outputs(portions), self._snapshots(portions), progress, offsets, previous)

    def _outputs(self, portions: list[Portion]) -> Iterator[Record]:
        names = self._names
        for partition, outbox, _ in portions:
            stamps = new_stamps(partition.number)
            for alarm in outbox.alarms:
                headers = alarm.headers
                if alarm.notice:
                    stamp = next(stamps)
                    headers = [*(headers or ()), (COPY_HEADER, b"%b %b" % (stamp, alarm.notice))]
                    yield Record(names.notices, stamp, alarm.notice, partition.number)
                if alarm.record:
                    yield Record(names.alarms, alarm.key, alarm.record, headers=headers)
            if outbox.time_reached is not None:
                yield Record(names.notices, None, b"%d" % outbox.time_reached, partition.number)
            for step in outbox.steps:
                yield from step.outputs
            for letter in _letters_of(outbox):
                key, value, headers = letter.parts(self.dead_letter_limit)
                yield Record(names.dead_letters, key, value, headers=headers)

    def _snapshots(self, portions: list[Portion]) -> Iterator[Record]:
        for partition, outbox, _ in portions:
            written = 0
            for record_key, record in chain.from_iterable(step.state for step in outbox.steps):
                yield Record(self._names.state, record_key, record, partition.number)
            for key, birth in outbox.births.items():
                written += len(records.SNAPSHOT_PREFIX) + len(key) + len(birth)
                yield Record(self._names.state, records.SNAPSHOT_PREFIX + key, birth, partition.number)
            for key in outbox.keys:
                own = [(records.SNAPSHOT_PREFIX + key, self._keys.snapshot(partition, key))]
                if replaced := outbox.replaced.get(key, {}).items():
                    # Without transactions, state must be in its new place before it leaves the old.
                    own = [its for its in replaced if its[1]] + own + [its for its in replaced if not its[1]]
                for record_key, record in own:
                    written += len(record_key) + len(record or b"")
                    yield Record(self._names.state, record_key, record, partition.number)
            self.snapshot_bytes += written
            self._count(partition, written)

    def _count(self, partition: Partition, state_bytes: int) -> None:
        partition.unsaved.credit -= state_bytes
        self._metrics.state_written.inc(state_bytes)

    def _account_for(self, outbox: Outbox) -> None:
        now = time.time()
        for step in outbox.steps:
            step.on_commit()
        alarms = [alarm for alarm in outbox.alarms if alarm.record]
        for kind, count in Counter(alarm.kind for alarm in alarms).items():
            self._metrics.alarms.labels(kind).inc(count)
        for key, _, is_page, kind, alarm_id, summary, produced_at_ms, *_ in alarms:
            if is_page:
                self._metrics.pages.labels(kind).inc()
            if is_page and produced_at_ms > 0:
                self._metrics.event_to_alarm.observe(max(now - produced_at_ms / 1000, 0))
            log, severity = (logs.info, "critical") if is_page else (logs.debug, "info")
            log("alarm", summary, id=alarm_id, key=key_text(key), kind=kind, severity=severity)
        for letter in _letters_of(outbox):
            self._metrics.rejects.labels(letter.reason).inc()


def _letters_of(outbox: Outbox) -> Iterator[DeadLetter]:
    return chain(outbox.dead_letters, *(step.dead_letters for step in outbox.steps))
