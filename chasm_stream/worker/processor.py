"""One batch of messages, through the detectors into the partitions' outboxes."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np
import orjson
from confluent_kafka import Message

from chasm_stream.feeds.events import Events, Layout
from chasm_stream.feeds.keys import key_text
from chasm_stream.incidents.notice import notice_of
from chasm_stream.kafka.offsets import offset_of
from chasm_stream.kafka.records import NO_CHANNEL
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.results import Finding
from chasm_stream.telemetry.logs import Throttle
from chasm_stream.telemetry.metrics import KEY_LIMIT, Metrics
from chasm_stream.worker.batch import Batch
from chasm_stream.worker.keys.ledger import NOWHERE, Keys, Slots
from chasm_stream.worker.notices import write_notice
from chasm_stream.worker.outbox import PendingAlarm
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.runs import apply_runs

_UNKNOWN, _LEFT_OUT = NOWHERE, NOWHERE - 1
_SILENCES_IN_A_TTL = 10


class Processor:
    def __init__(
        self,
        keys: Keys,
        metrics: Metrics,
        key_ttl: float,
        pages_end: bool = True,
        before_admitting: Callable[[list[bytes]], None] = lambda _: None,
    ) -> None:
        """If `before_admitting` raises, none of the batch's events has been applied."""
        self._pages_end, self._before_admitting = pages_end, before_admitting
        self._longest_step = key_ttl / _SILENCES_IN_A_TTL
        self._keys, self._metrics = keys, metrics
        self._throttle = Throttle()

    def process(self, batch: Batch, began: float) -> None:
        """`began` is when its decoding did, by the performance counter."""
        runs, decoded, events = batch.runs, batch.decoded, batch.decoded.events
        events.sent_ms = batch.timestamps_ms
        slots = self._find_slots(batch, events)
        applied = apply_runs(self._keys, runs, slots, events)

        for position, reason, detail in chain(decoded.rejects, applied.rejects):
            batch.refusals.setdefault(position, (reason, detail))
        batch.note_shares()
        if batch.refusals:
            self._post_dead_letters(batch)
            self._note_rejects(batch, events.positions[slots >= 0], slots[slots >= 0])
        self._post_alarms(batch, applied.findings)
        for (partition, messages), start, size in zip(runs, batch.starts, batch.run_bytes, strict=False):
            partition.unsaved.add(size, batch.sent_at(start))
            partition.position = offset_of(messages[-1]) + 1

        metrics = self._metrics
        skips = Counter(s.reason for s in chain(decoded.skips, applied.skips) if batch.is_new(s.position))
        for skip_reason, count in skips.items():
            metrics.skipped.labels(skip_reason).inc(count)
        if applied.gaps:
            metrics.gaps.inc(applied.gaps)
        for key in applied.clock_resets:
            metrics.clock_resets.inc()
            text = "A key's events kept arriving behind its clock, so its clock was set to theirs."
            self._throttle.warning("clock_reset", text, key=key_text(key))
        metrics.events.inc(applied.observations)
        metrics.d2.observe(applied.d2)
        metrics.processing.observe(time.perf_counter() - began)

    def _find_slots(self, batch: Batch, events: Events) -> Slots:
        """Each event's slot, or a negative number for an event that must not be applied."""
        slots = np.empty(len(events), np.int64)
        cuts = events.positions.searchsorted(batch.starts).tolist()
        for (partition, _), (first, last), end in zip(
            batch.runs, pairwise(cuts), batch.starts[1:], strict=True
        ):
            partition.flow_until(batch.sent_at(end - 1), self._longest_step)
            if first == last:
                continue
            partition.time_reached = partition.outbox.time_reached = max(events.times.item(last - 1), 0)
            own = slots[first:last]
            found = map(partition.slots.get, events.keys[first:last], repeat(_UNKNOWN))
            own[:] = np.fromiter(found, np.int64, last - first)
            if partition.replaying:
                self._leave_out_replayed(partition, own, batch, events.positions[first:last].tolist())
            if own.min() < 0:
                self._admit(partition, batch, events, slots, np.flatnonzero(own == _UNKNOWN) + first)
                own = own[own >= 0]
            self._keys.touch(partition, own)
        return slots

    def _leave_out_replayed(
        self, partition: Partition, slots: Slots, batch: Batch, places: list[int]
    ) -> None:
        offsets = np.fromiter(map(Message.offset, map(batch.messages.__getitem__, places)), np.int64)
        known = slots >= 0
        # Every admitted key was recorded at once. So a key without a record was refused, expired or reset.
        settled_until = np.full(len(slots), partition.written_until)
        settled_until[known] = self._keys.ledger["holds_until"][slots[known]]
        slots[offsets < settled_until] = _LEFT_OUT

    def _admit(
        self, partition: Partition, batch: Batch, events: Events, slots: Slots, unknown: Slots
    ) -> None:
        """Give slots to the events of new keys. Like keys that come in a row are admitted at once."""
        indices, positions = unknown.tolist(), events.positions[unknown].tolist()
        names = list(map(events.keys.__getitem__, indices))
        self._before_admitting(names)
        rules, layouts = self._keys.streams.rule_numbers(names), events.layout_ids[unknown].tolist()
        sorts = list(zip(rules, layouts, strict=True))
        known, at = partition.slots, 0
        while at < len(indices):
            start, sort, room = at, sorts[at], self._keys.room
            firsts: dict[bytes, int] = {}
            while at < len(indices) and sorts[at] == sort and (len(firsts) < room or not room):
                if names[at] not in known and names[at] not in firsts and batch.may_admit(positions[at]):
                    firsts[names[at]] = offset_of(batch.messages[positions[at]])
                at += 1
            if firsts and (refusal := self._let_in(partition, sort[0], events.layouts[sort[1]], firsts)):
                for name, position in zip(names[start:at], positions[start:at], strict=True):
                    if name in firsts:
                        batch.refusals.setdefault(position, refusal)
            slots[indices[start:at]] = [
                known.get(name, _LEFT_OUT) if batch.may_admit(position) else _LEFT_OUT
                for name, position in zip(names[start:at], positions[start:at], strict=True)
            ]

    def _let_in(
        self, partition: Partition, rule_number: int, layout: Layout, firsts: dict[bytes, int]
    ) -> tuple[str, str] | None:
        """The reason and its detail, if the keys are refused."""
        if not self._keys.room:
            return KEY_LIMIT, "the worker is at max_keys or max_state_bytes, and admits no new key"
        try:
            self._keys.admit(partition, rule_number, layout, firsts)
        except Refused as refused:
            return refused.reason, refused.detail
        return None

    def _note_rejects(self, batch: Batch, positions: Slots, slots: Slots) -> None:
        """Mark the keys whose last message in the batch was rejected."""
        is_refused = np.isin(positions, list(batch.refusals))
        refused = dict(zip(positions[is_refused].tolist(), slots[is_refused].tolist(), strict=True))
        last_used = dict(zip(slots[~is_refused].tolist(), positions[~is_refused].tolist(), strict=True))
        for position, (reason, _) in sorted(batch.refusals.items()):
            partition, _ = batch.locate(position)
            slot = refused.get(position)
            if slot is None:
                slot = partition.slots.get(batch.key_of_rejected(position) or b"")
            if slot is not None and last_used.get(slot, -1) < position:
                self._keys.note_reject(slot, reason)

    def _post_dead_letters(self, batch: Batch) -> None:
        for position, letter in batch.dead_letters(list(filter(batch.is_new, sorted(batch.refusals)))):
            batch.locate(position)[0].outbox.post_letter(letter)
            where = batch.origin(position)._asdict()
            self._throttle.warning("message_rejected", letter.detail, reason=letter.reason, **where)

    def _post_alarms(self, batch: Batch, findings: Iterable[Finding]) -> None:
        """An `info` alarm is written with the offset and without its key, so a replay finds it again."""
        for finding in findings:
            partition, offset = batch.locate(finding.position)
            record = self._keys.streams.record(finding, batch.origin(finding.position)._asdict())
            if batch.is_only_learned(finding.position):
                continue
            key, kind, is_page = finding.key, finding.alarm.kind, finding.alarm.severity == "critical"
            stamp, notice = batch.timestamps_ms[finding.position], self._notice(batch, finding, record)
            if finding.alarm.ends is not None:
                # Saved at once, or a restore would show its page as open again.
                self._keys.note_end(finding.slot)
                self._keys.post(partition, key)
            is_written = offset < max(
                partition.settled.quiet_until, 0 if is_page else partition.written_until
            )
            if record:
                self._keys.note_alarm(
                    finding.slot, kind, batch.sent_at(finding.position) if is_written else None
                )
            if record and is_page:
                # Saved with its page, the key can't raise it again, even if other settings replay it.
                self._keys.post(partition, key)
                channels = record["channels"]
                channel = channels[0]["index"] if channels else NO_CHANNEL
                self._keys.note_page(finding.slot, channel, self._pages_end)
            if record and not is_written:
                facts = is_page, kind, record["id"], record["summary"], stamp
                headers = batch.headers(finding.position)
                partition.outbox.post_alarm(PendingAlarm(key, orjson.dumps(record), *facts, notice, headers))
            elif notice and not is_written:
                partition.outbox.post_alarm(PendingAlarm(key, notice=notice))

    def _notice(self, batch: Batch, finding: Finding, record: dict[str, Any] | None) -> bytes:
        """The grouping hears of a page, and of every alarm until it has ended."""
        if finding.alarm.severity == "critical" or self._keys.ledger["page_is_open"][finding.slot]:
            sent_at, is_history = batch.sent_at(finding.position), batch.is_history(finding.position)
            return write_notice(notice_of(finding, record, int(sent_at * 1e9), is_history, self._pages_end))
        return b""
