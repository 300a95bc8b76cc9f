"""One batch of messages, through the decoder and the detectors into the partitions' outboxes."""

import time
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from itertools import accumulate, chain, pairwise, repeat
from typing import Any, cast

import numpy as np
import orjson
from confluent_kafka import Message

from chasm_stream.feeds.decoder import Decoded, Decoder
from chasm_stream.feeds.events import Events, Layout
from chasm_stream.incidents.notice import notice_of
from chasm_stream.kafka.records import NO_CHANNEL
from chasm_stream.streams.errors import Refused
from chasm_stream.streams.record import key_text
from chasm_stream.streams.results import Finding
from chasm_stream.telemetry.logs import Throttle
from chasm_stream.telemetry.metrics import KEY_LIMIT, Metrics
from chasm_stream.worker.dead_letters import DeadLetter
from chasm_stream.worker.keys.ledger import NOWHERE, Keys, Slots
from chasm_stream.worker.notices import write_notice
from chasm_stream.worker.outbox import PendingAlarm
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.runs import Run, apply_runs
from chasm_stream.worker.timestamps import Timestamps

_UNKNOWN, _LEFT_OUT = NOWHERE, NOWHERE - 1
_SILENCES_IN_A_TTL = 10


def offset_of(message: Message) -> int:
    return cast(int, message.offset())


class _Batch:
    def __init__(self, runs: list[Run]) -> None:
        self.runs = runs
        self.messages = list(chain.from_iterable(run.messages for run in runs))
        self.starts = list(accumulate((len(run.messages) for run in runs), initial=0))
        # A message's length is its value's. Leaving out its key errs towards fewer rounds.
        self.run_bytes = [sum(map(len, run.messages)) for run in runs]
        self.timestamps_ms = Timestamps(self.messages)
        self._replaying = any(run.partition.replaying for run in runs)
        self.refusals: dict[int, tuple[str, str]] = {}

    def source(self, position: int) -> tuple[Partition, Message]:
        return self.runs[bisect_right(self.starts, position) - 1].partition, self.messages[position]

    def sent_at(self, position: int) -> float:
        """A timestamp from the future must not make every other key look idle, so that is now."""
        stamp, now = self.timestamps_ms[position] / 1000, time.time()
        return stamp if 0 < stamp < now else now

    def is_new(self, position: int) -> bool:
        if not self._replaying:
            return True
        partition, message = self.source(position)
        return offset_of(message) >= max(partition.written_until, partition.settled.letters_until)


class Processor:
    def __init__(
        self, decoder: Decoder, keys: Keys, metrics: Metrics, key_ttl: float, pages_end: bool = True
    ) -> None:
        self._pages_end = pages_end
        self._longest_step = key_ttl / _SILENCES_IN_A_TTL
        self._decoder, self._keys, self._metrics = decoder, keys, metrics
        self._throttle = Throttle()

    def process(self, runs: list[Run]) -> None:
        """If the decoder raises, nothing has changed and the same messages can be tried again."""
        began = time.perf_counter()
        batch = _Batch(runs)
        decoded = self._decoder.decode_messages(batch.messages, batch.timestamps_ms)
        events = decoded.events
        slots = self._find_slots(batch, events)
        applied = apply_runs(self._keys, runs, slots, events)

        for position, reason, detail in chain(decoded.rejects, applied.rejects):
            batch.refusals.setdefault(position, (reason, detail))
        self._note_shares(batch, decoded)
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

    def _find_slots(self, batch: _Batch, events: Events) -> Slots:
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
        self, partition: Partition, slots: Slots, batch: _Batch, places: list[int]
    ) -> None:
        offsets = np.fromiter(map(Message.offset, map(batch.messages.__getitem__, places)), np.int64)
        known = slots >= 0
        # Every admitted key was recorded at once. So a key without a record was refused, expired or reset.
        settled_until = np.full(len(slots), partition.written_until)
        settled_until[known] = self._keys.ledger["holds_until"][slots[known]]
        slots[offsets < settled_until] = _LEFT_OUT

    def _admit(
        self, partition: Partition, batch: _Batch, events: Events, slots: Slots, unknown: Slots
    ) -> None:
        """Give slots to the events of new keys. Like keys that come in a row are admitted at once."""
        indices, positions = unknown.tolist(), events.positions[unknown].tolist()
        names = list(map(events.keys.__getitem__, indices))
        sorts = list(
            zip(self._keys.streams.rule_numbers(names), events.layout_ids[unknown].tolist(), strict=True)
        )
        known, at = partition.slots, 0
        while at < len(indices):
            start, sort, room = at, sorts[at], self._keys.room
            firsts: dict[bytes, int] = {}
            while at < len(indices) and sorts[at] == sort and (len(firsts) < room or not room):
                if names[at] not in known and names[at] not in firsts:
                    firsts[names[at]] = offset_of(batch.messages[positions[at]])
                at += 1
            if firsts and (refusal := self._let_in(partition, sort[0], events.layouts[sort[1]], firsts)):
                for name, position in zip(names[start:at], positions[start:at], strict=True):
                    if name in firsts:
                        batch.refusals.setdefault(position, refusal)
            slots[indices[start:at]] = list(map(known.get, names[start:at], repeat(_LEFT_OUT)))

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

    def _note_shares(self, batch: _Batch, decoded: Decoded) -> None:
        """What the next settings will be measured against."""
        unused = sorted({*batch.refusals, *(skip.position for skip in decoded.skips)})
        rejected = sorted(batch.refusals)
        for (partition, _), (start, stop) in zip(batch.runs, pairwise(batch.starts), strict=True):
            usable = stop - start - (bisect_left(unused, stop) - bisect_left(unused, start))
            partition.note_share(usable, bisect_left(rejected, stop) - bisect_left(rejected, start))

    def _note_rejects(self, batch: _Batch, positions: Slots, slots: Slots) -> None:
        """Mark the keys whose last message in the batch was rejected."""
        is_refused = np.isin(positions, list(batch.refusals))
        refused = dict(zip(positions[is_refused].tolist(), slots[is_refused].tolist(), strict=True))
        last_used = dict(zip(slots[~is_refused].tolist(), positions[~is_refused].tolist(), strict=True))
        for position, (reason, _) in sorted(batch.refusals.items()):
            partition, message = batch.source(position)
            slot = refused.get(position)
            if slot is None:
                slot = partition.slots.get(self._decoder.key_of(message.key(), message.value()) or b"")
            if slot is not None and last_used.get(slot, -1) < position:
                self._keys.note_reject(slot, reason)

    def _post_dead_letters(self, batch: _Batch) -> None:
        for position in filter(batch.is_new, sorted(batch.refusals)):
            reason, detail = batch.refusals[position]
            partition, message = batch.source(position)
            partition.outbox.post_letter(DeadLetter(message, reason, detail))
            self._throttle.warning("message_rejected", detail, reason=reason, **_source(message))

    def _post_alarms(self, batch: _Batch, findings: Iterable[Finding]) -> None:
        """An `info` alarm is written with the offset and without its key, so a replay finds it again."""
        for finding in findings:
            partition, message = batch.source(finding.position)
            record = self._keys.streams.record(finding, _source(message))
            is_quiet = offset_of(message) < partition.settled.quiet_until
            # History that is only learned from leaves no page open. After an import, its pages were written.
            if is_quiet and offset_of(message) >= partition.settled.letters_until:
                continue
            key, kind, is_page = finding.key, finding.alarm.kind, finding.alarm.severity == "critical"
            stamp, notice = batch.timestamps_ms[finding.position], self._notice(batch, finding, record)
            if finding.alarm.ends is not None:
                # Saved at once, or a restore would show its page as open again.
                self._keys.note_end(finding.slot)
                self._keys.post(partition, key)
            is_written = is_quiet or (not is_page and offset_of(message) < partition.written_until)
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
                text = orjson.dumps(record)
                partition.outbox.post_alarm(
                    PendingAlarm(key, text, is_page, kind, record["id"], record["summary"], stamp, notice)
                )
            elif notice and not is_written:
                partition.outbox.post_alarm(PendingAlarm.of_notice(key, notice))

    def _notice(self, batch: _Batch, finding: Finding, record: dict[str, Any] | None) -> bytes:
        """The grouping hears of a page, and of every alarm until it has ended."""
        if finding.alarm.severity == "critical" or self._keys.ledger["page_is_open"][finding.slot]:
            partition, message = batch.source(finding.position)
            sent_at, is_history = (
                batch.sent_at(finding.position),
                offset_of(message) < partition.history_until,
            )
            return write_notice(notice_of(finding, record, int(sent_at * 1e9), is_history, self._pages_end))
        return b""


def _source(message: Message) -> dict[str, object]:
    return {"topic": message.topic(), "partition": message.partition(), "offset": message.offset()}
