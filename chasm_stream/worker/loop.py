"""The worker's loop."""

import math
import time
from collections.abc import Collection
from contextlib import ExitStack
from functools import partial

from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.errors import RegistryUnavailable
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.ownership import claim
from chasm_stream.kafka.topics import Survey
from chasm_stream.kafka.waiting import Patience
from chasm_stream.settings.loading import Settings
from chasm_stream.streams.table import Streams
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.batch import Batch
from chasm_stream.worker.commit.checkpoints import Checkpoints
from chasm_stream.worker.commit.committer import LONGEST_YIELD, Committer
from chasm_stream.worker.commit.delivery import AtLeastOnce, CommitFailed, ExactlyOnce
from chasm_stream.worker.commit.pacing import Pacing
from chasm_stream.worker.grouping.grouper import Grouper
from chasm_stream.worker.input.batch_limit import BatchLimit
from chasm_stream.worker.input.reader import Input
from chasm_stream.worker.key_chores import KeyChores
from chasm_stream.worker.keys.control import Control
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.keys.resets import Resets
from chasm_stream.worker.lookout import Lookout, MustRegroup
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.processor import Processor
from chasm_stream.worker.regrouping import parcels
from chasm_stream.worker.regrouping.batch import RegroupedBatch
from chasm_stream.worker.regrouping.originals import Originals
from chasm_stream.worker.regrouping.regrouper import Regrouper
from chasm_stream.worker.regrouping.switching import Switch
from chasm_stream.worker.restore.restorer import Restorer
from chasm_stream.worker.runs import Run
from chasm_stream.worker.trial import Trial

_LONGEST_POLL = 0.1
_SHORTEST_POLL = 0.002
_REGISTRY_PAUSE = 1.0
_STANDBY_PAUSE = 0.5
_EVENTS_IN_A_PARCEL = parcels.MOST_EVENTS // 2  # as a rule


class Worker:
    def __init__(self, settings: Settings, metrics: Metrics, health: Health, patience: Patience) -> None:
        self._kafka = kafka = Connection(settings, patience)
        names, own = kafka.names, settings.worker
        self._settings, self._metrics, self._health, self._patience = own, metrics, health, patience
        self._keys = keys = Keys(Streams(settings.feed, settings.detector), own)
        self._topics, self._lookout, self._input = kafka.topics, Lookout(kafka), Input(kafka, metrics)
        before_admitting = partial(self._lookout.before_admitting, held=self._input.partitions.values())
        self._processor = Processor(keys, metrics, own.key_ttl, settings.pages_end, before_admitting)
        delivery = ExactlyOnce if own.delivery == "exactly-once" else AtLeastOnce
        self._delivery = delivery(kafka, self._input.consumer)
        self._committer = Committer(self._delivery, keys, names, metrics, own.commit_interval)
        self._pacing = Pacing(keys, self._topics.input_retention)
        choose = list if own.checkpoint_interval else self._pacing.due
        self._checkpoints = Checkpoints(keys, self._committer, metrics, own.round_pause, choose)
        self._batch_limit = BatchLimit(own.batch_size)
        self._restorer = Restorer(kafka, self._input, keys, metrics, self._prepare)
        self._control = Control(kafka, Resets(keys, metrics))
        self._chores = KeyChores(settings, keys, self._input, self._control, metrics)
        # Only the worker that holds the first partition has these.
        self._grouper: Grouper | None = None
        self._regrouper: Regrouper | None = None
        self._names, self._decoder = names, Decoder(settings.feed)
        self._digest = parcels.digest_of(settings.feed)
        self._originals, self._switch = Originals(kafka), Switch(kafka, self._delivery)
        self._partition_count = 0
        self._stall_timeout = settings.telemetry.stall_timeout
        self._throttle = logs.Throttle()
        self._can_commit = False
        self._failure: CommitFailed | None = None

    def run(self) -> None:
        """Raises MustRegroup, once it has handed its partitions over."""
        with ExitStack() as cleanup:
            own = self._input, self._restorer, self._control, self._lookout, self._originals, self._switch
            for client in own:
                cleanup.callback(client.close)
            cleanup.callback(self._end_grouping)
            self._get_ready()
            if self._patience.stopping:
                return
            self._input.subscribe(self._on_revoke, self._on_lost)
            self._patience.holds_state = True
            try:
                self._loop()
            except MustRegroup:
                self._leave("starting again, to regroup the input")
                raise
            self._leave("stopping")

    def _get_ready(self) -> None:
        insist = self._patience.insist
        insist("describe the topics", self._lookout.check_partitioning)
        insist("describe the topics", self._topics.survey)
        insist("look at the input", self._lookout.before_joining)
        survey = insist("describe the topics", self._prepare)
        if self._settings.topic_setup != "skip":
            insist("describe the topics", self._topics.require_access)
        insist("try the settings", lambda: Trial(self._kafka).await_proof(self._health))
        if self._names.is_regrouped and not self._patience.stopping:
            insist("take a write", self._switch.announce)
            while (
                not insist("describe the group", self._switch.others_have_left)
                and not self._patience.stopping
            ):
                # A rollout must go on, since workers of an older release don't leave by themselves.
                self._health.not_ready = None
                text = "Waiting for the workers that don't regroup to stop."
                self._throttle.warning("regrouping_waits", text)
                self._patience.beat()
                time.sleep(_STANDBY_PAUSE)
        if survey.has_control and not self._patience.stopping:
            self._control.listen()

    def _loop(self) -> None:
        while not self._patience.stopping:
            self._patience.beat()
            try:
                self._step()
            except CommitFailed as failure:
                self._failure = failure
            if self._failure:
                self._recover()

    def _leave(self, why: str) -> None:
        self._health.not_ready = why
        self._hand_over(list(self._input.partitions.values()))
        self._patience.holds_state = False

    def _step(self) -> None:
        partitions = self._input.partitions.values()
        if not self._input.was_full:
            self._committer.make_way_for_pages()
        # Polling is what keeps the worker in the group, so it goes on even while commits are behind.
        most = 1 if self._committer.is_overloaded(partitions) else self._batch_limit.most
        most = max(most // _EVENTS_IN_A_PARCEL, 1) if self._names.is_regrouped else most
        runs = self._input.poll(most, self._poll_timeout(partitions))
        if self._failure:
            return
        try:
            # CPU time, since waiting for a core or for the registry is no reason for smaller batches.
            began, began_by_counter = time.thread_time(), time.perf_counter()
            batch = self._decode(runs) if runs else None
            if batch:
                self._processor.process(batch, began_by_counter)
            self._batch_limit.note(len(batch.messages) if batch else 0, time.thread_time() - began)
            self._input.reach_ends()
        except RegistryUnavailable as cause:
            self._throttle.warning("registry_unavailable", f"Paused until the registry answers: {cause}")
            self._input.hold(_REGISTRY_PAUSE)

        for partition in partitions:
            self._keys.end_faults_after_import(partition)
        self._group(self._input.partitions.get(0))
        self._commit(partitions)
        if self._input.disordered:
            self._restore_disordered()
        waiting = [partition for partition in partitions if not partition.restored]
        if waiting and self._switch.step(self._input.partitions.get(0), self._prepare):
            self._restorer.step(waiting)
        # A partition takes up the periods that are waiting before its first event.
        is_due = time.monotonic() >= self._chores.next_step_at + LONGEST_YIELD * self._has_pages(partitions)
        if is_due or any(partition.restored for partition in waiting):
            self._chores.step()
        self._lookout.step(0 in self._input.partitions)
        self._health.not_ready = self._why_not_ready(waiting)

    def _group(self, first: Partition | None) -> None:
        """Whoever holds the first partition groups all pages, and regroups the input."""
        if self._grouper and self._grouper.partition is not first:
            self._end_grouping()
        if first and first.restored and not self._grouper:
            self._grouper = Grouper(self._kafka, first, self._metrics)
            if self._names.is_regrouped:
                count, portions = self._partition_count, self._committer.portions
                self._regrouper = Regrouper(self._kafka, first, count, portions, self._metrics)
        if self._grouper:
            self._grouper.step()
        if self._regrouper:
            self._regrouper.step()

    def _end_grouping(self) -> None:
        for role in self._grouper, self._regrouper:
            if role:
                role.close()
        self._grouper = self._regrouper = None

    def _decode(self, runs: list[Run]) -> Batch:
        """If this raises, nothing has changed and the same messages can be tried again."""
        if self._names.is_regrouped:
            return RegroupedBatch(runs, self._originals, self._digest)
        return Batch(runs, self._decoder)

    def _has_pages(self, partitions: Collection[Partition]) -> bool:
        return self._committer.carries_pages or any(partition.outbox.paged for partition in partitions)

    def _poll_timeout(self, partitions: Collection[Partition]) -> float:
        is_pressed = any(not p.restored or p.outbox.paged or p.outbox.replaced for p in partitions)
        if self._committer.busy or is_pressed:
            return _SHORTEST_POLL
        # The client waits whole milliseconds, so for less the loop would spin.
        due_at = min(
            self._checkpoints.next_step_at, self._regrouper.next_step_at if self._regrouper else math.inf
        )
        return min(max(due_at - time.monotonic(), _SHORTEST_POLL), _LONGEST_POLL)

    def _commit(self, partitions: Collection[Partition]) -> None:
        self._committer.check(partitions)
        if self._committer.busy:
            return
        yielding = LONGEST_YIELD * self._has_pages(partitions)
        is_due = time.monotonic() >= self._checkpoints.next_step_at + yielding
        if is_due and not self._committer.is_overloaded(partitions):
            self._checkpoints.step(partitions, self._input.is_behind)
        else:
            self._committer.begin_if_due(partitions, self._input.was_full and self._input.is_behind)

    def _prepare(self) -> Survey:
        self._committer.settle()
        self._lookout.check_partitioning()
        survey = self._topics.prepare()
        self._partition_count = survey.partitions
        self._pacing.retention = self._topics.input_retention()
        claim(self._kafka, notes_history=not self._names.is_regrouped)
        if not self._can_commit:
            self._delivery.open(survey.dead_letter_limit)
            self._committer.dead_letter_limit = survey.dead_letter_limit
            self._can_commit = True
        self._delivery.refresh_metadata()
        return survey

    def _recover(self) -> None:
        """Memory may be ahead of what was committed, so drop it and restore."""
        self._metrics.commit_failures.inc()
        logs.warning("commit_failed", "Restoring from the last checkpoint.", cause=str(self._failure))
        self._failure, self._can_commit = None, False
        self._start_over(list(self._input.partitions.values()))

    def _restore_disordered(self) -> None:
        held = [p for p in self._input.partitions.values() if p in self._input.disordered]
        self._input.disordered.clear()
        numbers = [partition.number for partition in held]
        logs.warning("input_went_back", "The input's offsets went backwards. Restoring.", partitions=numbers)
        self._hand_over(held)
        self._start_over(held)

    def _start_over(self, partitions: list[Partition]) -> None:
        self._input.start_over([partition.number for partition in partitions])
        self._unload(partitions)

    def _on_revoke(self, partitions: list[Partition]) -> None:
        if partitions:
            self._hand_over(partitions)
            self._unload(partitions)

    def _on_lost(self, partitions: list[Partition]) -> None:
        self._input.joined = False
        numbers = [partition.number for partition in partitions]
        logs.warning("partitions_lost", "The group went on without this worker.", partitions=numbers)
        try:
            self._committer.settle()
        except CommitFailed as failure:
            self._failure = failure
        self._unload(partitions)

    def _hand_over(self, partitions: list[Partition]) -> None:
        saved = False
        if self._can_commit and not self._failure:
            try:
                saved = self._checkpoints.hand_over(partitions, self._settings.handover_timeout)
            except CommitFailed as failure:
                self._failure = failure
        numbers = [partition.number for partition in partitions]
        logs.info("partitions_released", f"Released partitions {numbers}.", partitions=numbers, saved=saved)

    def _unload(self, partitions: list[Partition]) -> None:
        for partition in partitions:
            self._restorer.cancel(partition.number)
            for key in list(partition.slots):
                self._keys.unload(partition, key)
            self._patience.beat()
        self._chores.step()

    def _why_not_ready(self, waiting: list[Partition]) -> str | None:
        if not self._input.connected:
            return "no broker is reachable"
        if not self._input.joined:
            return "joining the consumer group"
        if waiting:
            return f"restoring {len(waiting)} partitions"
        if self._input.held:
            return "waiting for the schema registry"
        for number, seconds in self._metrics.current.stalls.items():
            if seconds and (partition := self._input.partitions.get(number)):
                # Without an error, a producer's open transaction is the likely cause, and that may end.
                offset, error = partition.read_error
                cause = error if offset == partition.position else ""
                if cause or seconds > self._stall_timeout:
                    text = f"partition {number} is stalled at offset {partition.position}"
                    self._throttle.warning(
                        "partition_stalled", f"The input's {text}.", cause=cause or "unknown"
                    )
                    return f"{text}: {cause}" if cause else text
        return self._regrouper.why_not_ready(self._stall_timeout) if self._regrouper else None
