"""Notices to incidents, in the one worker that holds the input's first partition.

Incidents, the grouping's state and its offsets in the notice topic go in that partition's commits. So they
are written exactly once, fenced and restored just as its alarms and keys are.
"""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any

import orjson
from confluent_kafka import KafkaException

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.incidents import saving
from chasm_stream.incidents.grouping import Record
from chasm_stream.incidents.ordering import MOST_AT_ONCE
from chasm_stream.kafka import records
from chasm_stream.kafka.clients import error_of
from chasm_stream.kafka.connection import Connection
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.collectors import Fleet
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker import outbox
from chasm_stream.worker.grouping.alerts import IncidentAlerts
from chasm_stream.worker.grouping.backlogs import Backlogs
from chasm_stream.worker.grouping.notice_log import NoticeLog
from chasm_stream.worker.grouping.recovery import Recovery, closing_records
from chasm_stream.worker.grouping.waiting import WaitingNotices
from chasm_stream.worker.partition import Partition

# These are seconds.
_SMALL_CHANGES_EVERY = 2.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 60.0  # between its commits


class Grouper:
    """It lasts as long as this worker's hold on the partition, and is dropped with it if a commit fails."""

    def __init__(self, kafka: Connection, partition: Partition, metrics: Metrics) -> None:
        self.partition, self._kafka, self._metrics, settings = partition, kafka, metrics, kafka.settings
        stored, partition.grouping_records = partition.grouping_records, {}
        parts = _read_parts(stored)
        self._log, self._backlogs = NoticeLog(kafka, parts), Backlogs(kafka)
        self._grouping = saving.restored(parts, settings.incidents.rate)
        self._alerts = IncidentAlerts(parts)
        # An interval's alarm has the time of its start, and is raised by an event of the next.
        self._waiting = WaitingNotices(
            2 * max(feed.resample or 0 for feed in settings.feed.under_each_rule())
        )
        self._waiting.restore(parts)
        self._recovery: Recovery[Record] | None = None
        if "offsets" not in parts or len(parts) < len(stored):
            search = partial(closing_records, known=set(self._grouping.incidents.items))
            self._recovery = Recovery(kafka, "incidents that an earlier state left open", search)
        self._is_committing = self._is_closed = False
        self._flush_at, self._posted_at = 0.0, time.monotonic()
        # These cover the time since the last commit.
        self._written: list[Record] = []
        self._grouped = 0
        metrics.current.fleet = self._fleet()
        logs.info("grouping_began", "This worker groups pages.", open=len(self._grouping.incidents.items))

    def step(self) -> None:
        if self._is_committing or (self._recovery and not self._recovery.outcome.done()):
            return
        try:
            self._log.look_around()
        except KafkaException as exception:
            self._kafka.patience.setback("describe the notice topic", error_of(exception))
            return
        self._waiting.expect(self._log.partitions)
        for number, offset, content in self._log.read():
            self._waiting.add(number, offset, content)
        if self._log.is_recovering:
            return
        if self._recovery:
            abandoned, self._recovery = self._recovery.outcome.result(), None
            self._post([], abandoned)
            return
        if self._waiting.has_ends:
            self._backlogs.look(self._log.positions)
        for moment in self._waiting.due(self._backlogs.cleared_at):
            self._written += self._grouping.take(moment)
            self._grouped += len(moment)
        if (now := time.monotonic()) >= self._flush_at:
            if (reached := self._waiting.time_reached()) is not None:
                self._written += self._grouping.advance(reached)
            self._written += self._grouping.flush()
            self._flush_at = now + _SMALL_CHANGES_EVERY
        # Notices that change no record can be grouped again after a restore, so they need no commit.
        is_full = self._grouped >= MOST_AT_ONCE or self._waiting.fills_a_commit
        if is_full or now >= self._posted_at + (_SHORTEST_PAUSE if self._written else _LONGEST_PAUSE):
            self._post(self._written)
            self._written, self._grouped, self._posted_at = [], 0, now

    def close(self) -> None:
        self._is_closed, self._metrics.current.fleet = True, None
        if self._recovery:
            self._recovery.close()
        self._backlogs.close()
        self._log.close()

    def _post(self, written: list[Record], abandoned: Sequence[Record] = ()) -> None:
        paging = [record for record in written if self._alerts.note(record)]
        # Without transactions, the offsets must be the last to be stored.
        parts = chain(
            saving.changed_parts(self._grouping),
            self._alerts.changed_parts(),
            self._waiting.changed_parts(),
            self._log.parts(),
        )
        self._is_committing = True
        topic = self._kafka.names.incidents
        outputs = [
            outbox.Record(topic, its["id"].encode(), orjson.dumps(its)) for its in chain(abandoned, written)
        ]
        state = [
            records.write_grouping(name, None if its is None else orjson.dumps(its)) for name, its in parts
        ]
        on_commit = partial(self._committed, paging, self._fleet())
        self.partition.outbox.post_steps(outbox.Step(outputs, state, on_commit=on_commit))

    def _committed(self, paging: list[Record], fleet: Fleet) -> None:
        self._is_committing = False
        if not self._is_closed:
            self._metrics.current.fleet = fleet
        self._metrics.incident_pages.inc(len(paging))
        for record in paging:
            logs.info("incident_paged", record["summary"], id=record["id"], keys=record["key_count"])

    def _fleet(self) -> Fleet:
        grouping = self._grouping
        bar = grouping.bar(self._waiting.time_reached() or grouping.last_time or 0)
        return Fleet(len(grouping.incidents.items), bar, self._alerts.current())


def _read_parts(stored: Mapping[bytes, bytes]) -> dict[str, Any]:
    parts, throttle = {}, logs.Throttle()
    for record_key, record in stored.items():
        try:
            name, body = records.read_grouping(record_key, record)
            parts[name] = orjson.loads(body)
        except CorruptSnapshot as cause:
            text = f"A part of the incidents' state is left out, as {cause}. An incident may open again."
            throttle.warning("grouping_damaged", text)
    return parts
