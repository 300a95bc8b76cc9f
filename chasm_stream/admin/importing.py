"""`state import`: a file's keys into the state topic of a deployment that is stopped."""

import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice

from chasm_stream.admin.placement import Arrivals, place_keys
from chasm_stream.admin.state_file import StateFile
from chasm_stream.detector.errors import CorruptSnapshot, NewerSnapshot, ShapeChanged, SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.kafka import records
from chasm_stream.kafka.clients import new_consumer
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.log_writer import Entry, write_all
from chasm_stream.kafka.offsets import committed_offsets
from chasm_stream.kafka.ownership import Ownership
from chasm_stream.kafka.records import KeyFacts, Progress
from chasm_stream.kafka.true_ends import EndCheck, up_to_barriers
from chasm_stream.kafka.waiting import CALL_TIMEOUT
from chasm_stream.streams.record import key_text
from chasm_stream.streams.ruled import RuledStreams
from chasm_stream.worker.processor import offset_of
from chasm_stream.worker.resume_point import furthest_offset, plan_resumption
from chasm_stream.worker.timestamps import Timestamps

_LOOK_BACK, _BATCH = 200_000, 1000


@dataclass
class _Contents:
    """What a file or a state topic holds."""

    progress: dict[int, Progress] = field(default_factory=dict)
    facts: dict[tuple[int, bytes], KeyFacts] = field(default_factory=dict)


class Import:
    def __init__(self, inspection: Inspection, file: StateFile, say: Callable[[str], None]) -> None:
        self._inspection, self._file, self._say = inspection, file, say
        self._names, self._settings = inspection.names, inspection.settings
        self._streams = RuledStreams(self._settings.feed, self._settings.detector)

    def run(self, overwrite: bool, partitioner: str | None) -> None:
        """Nothing is written until the whole file has been checked and every key has a place."""
        inspection, origin = self._inspection, self._file.origin
        saved = self._check_file()
        available, input_id = inspection.bounds(self._names.input), inspection.input_id()
        self._require_stopped_workers()
        present = self._read_state_topic()
        named = {key for _, key in saved.facts}
        if (clashes := [place for place in present.facts if place[1] in named]) and not overwrite:
            raise ChasmError(
                f"{self._names.state} already has {len(clashes):,} of these keys, such as "
                f"{key_text(clashes[0][1])!r}. Nothing was imported. --overwrite replaces them."
            )

        is_same_input = (origin.input_topic, origin.input_id) == (self._names.input, input_id)
        is_backup = is_same_input and origin.partitions == len(available)
        if is_backup:
            moves = {place: place[0] for place in saved.facts}
        else:
            read_until = {n: p.committed_offset for n, p in saved.progress.items() if is_same_input}
            # A key that has lived in two partitions goes on from its later life.
            before = {key: n for n, key in sorted(saved.facts, key=lambda place: saved.facts[place].seen_at)}
            arrivals, feed = self._arrivals(available, read_until), self._settings.feed
            is_key_mapped = bool(feed.key) or feed.format == "influx"
            after = place_keys(
                before, origin.partitions, arrivals, len(available), partitioner, is_key_mapped, self._say
            )
            moves = {(before[key], key): number for key, number in after.items()}
            clashes = [place for place in clashes if place[1] in after]
        starts = self._starts(available, input_id, present, saved.progress if is_backup else {})

        inspection.patience.insist("set up the topics", inspection.topics.prepare)
        ownership = Ownership(self._settings.connection, self._names, inspection.admin, inspection.patience)
        inspection.patience.insist("claim the state topic", lambda: ownership.claim(0))
        paged_at = {key: facts.paged_at for (_, key), facts in present.facts.items() if facts.page_is_open}
        # Progress goes first, so that an import that is cut short leaves keys out and nothing wrong.
        entries = chain(
            ((n, records.PROGRESS_KEY, records.write_progress(p)) for n, p in starts.items()),
            ((number, records.SNAPSHOT_PREFIX + key, None) for number, key in clashes),
            self._snapshots(moves, starts, saved.progress if is_backup else {}, paged_at),
        )
        # Or a write that went astray could land on what workers have saved since.
        is_idempotent = self._settings.worker.delivery == "exactly-once"
        write_all(self._settings.connection, self._names.state, entries, inspection.patience, is_idempotent)
        self._require_stopped_workers(
            "It started during the import, so stop it and import again with --overwrite."
        )
        replaced = f", replacing {len(clashes):,}" if clashes else ""
        self._say(f"Imported {len(moves):,} keys into {self._names.state}{replaced}.")

    def _check_file(self) -> _Contents:
        saved, name = _Contents(), self._file.name
        for number, record_key, record in self._file:
            try:
                if (key := records.key_of_snapshot(record_key)) is None:
                    saved.progress[number] = records.read_progress(record)
                else:
                    saved.facts[number, key], state = records.read_snapshot(key, record)
                    self._streams.close(self._streams.load(state, key))
            except SnapshotError as cause:
                advice = " Give the settings that it was learned with." * isinstance(cause, ShapeChanged)
                text = f"Nothing was imported: {key_text(record_key)!r} in {name} can't be used: {cause}."
                raise ChasmError(text + advice) from None
            if not 0 <= number < max(self._file.origin.partitions, 1):
                raise ChasmError(f"{name} is damaged: it has a record for a partition {number}.")
        return saved

    def _require_stopped_workers(
        self, advice: str = "Stop the workers first: they would overwrite the import."
    ) -> None:
        admin, group = self._inspection.admin, self._names.group

        def members() -> int:
            found = admin.describe_consumer_groups([group], request_timeout=5 * CALL_TIMEOUT)
            return len(found[group].result().members)

        if self._inspection.patience.insist("describe the group", members):
            raise ChasmError(f"The group {group} has a running worker. {advice}")

    def _read_state_topic(self) -> _Contents:
        inspection, topic, present = self._inspection, self._names.state, _Contents()
        if not inspection.partition_count(topic):
            return present
        ownership = Ownership(self._settings.connection, self._names, inspection.admin, inspection.patience)
        inspection.patience.insist("read the state topic", ownership.check)
        for number, message in inspection.read(topic, self._state_bounds()):
            record_key, record = message.key() or b"", message.value() or b""
            try:
                with suppress(CorruptSnapshot):
                    if (key := records.key_of_snapshot(record_key)) is not None:
                        present.facts.pop((number, key), None)
                        present.facts[number, key] = records.read_snapshot(key, record)[0]
                    elif record_key == records.PROGRESS_KEY:
                        present.progress[number] = records.read_progress(record)
            except NewerSnapshot as cause:
                raise ChasmError(f"A newer release wrote {topic}: {cause}.") from None
        return present

    def _state_bounds(self) -> dict[int, range]:
        connection, topic, patience = self._settings.connection, self._names.state, self._inspection.patience
        bounds = self._inspection.bounds(topic)
        proven: dict[int, range] = {}
        while rest := {number: offsets for number, offsets in bounds.items() if number not in proven}:
            proven |= patience.insist(
                "take a write", partial(up_to_barriers, connection, topic, rest, patience)
            )
        return proven

    def _arrivals(self, available: dict[int, range], read_until: dict[int, int]) -> Arrivals:
        if len(available) == 1:
            return Arrivals({}, {})
        look_back = _LOOK_BACK // len(available)
        tails = {number: offsets[-look_back:] for number, offsets in available.items()}
        stream, decoder = self._inspection.read(self._names.input, tails), Decoder(self._settings.feed)
        newest: dict[bytes, tuple[bool, int, int, bytes]] = {}
        while batch := list(islice(stream, _BATCH)):
            messages = [message for _, message in batch]
            events = decoder.decode_messages(messages, stamps := Timestamps(messages)).events
            for key, position in zip(events.keys, events.positions.tolist(), strict=True):
                number, message = batch[position]
                is_new = offset_of(message) >= read_until.get(number, 0)
                arrival = is_new, stamps[position], number, message.key() or b""
                newest[key] = max(newest.get(key, arrival), arrival)
        return Arrivals(
            {key: number for key, (is_new, _, number, _) in newest.items() if is_new},
            {key: kafka_key for key, (*_, kafka_key) in newest.items()},
        )

    def _starts(
        self, available: dict[int, range], input_id: str, present: _Contents, backup: dict[int, Progress]
    ) -> dict[int, Progress]:
        """Where a worker would have gone on, or for a backup where it was taken."""
        starts, start_from = {}, self._settings.worker.start_from
        stream_times = dict.fromkeys(available, 0.0)
        for (number, _), facts in present.facts.items():
            stream_times[number] = max(stream_times.get(number, 0), facts.seen_at_stream_time)
        group_offsets, patience = self._group_offsets(len(available)), self._inspection.patience
        reached = {
            number: max(
                furthest_offset(each.get(number), offset, input_id) for each in (present.progress, backup)
            )
            for number, offset in group_offsets.items()
        }
        ends = EndCheck(self._settings.connection, self._names.input, patience)
        available = patience.insist("look up offsets", partial(ends.confirmed_if_short, available, reached))
        for number, group_offset in group_offsets.items():
            stored, offsets, taken = present.progress.get(number), available[number], backup.get(number)
            if stored:
                group_offset = stored.committed_offset
            # A partition that was added to a deployment at work has no history.
            history_end = 0 if present.progress else offsets.stop
            start = plan_resumption(stored, group_offset, offsets, input_id, start_from, history_end).progress
            if taken and taken.committed_offset <= offsets.stop:
                done = max(0 if group_offset is None else start.committed_offset, taken.committed_offset)
                start = start._replace(
                    replay_offset=min(taken.replay_offset, stored.replay_offset if stored else done),
                    committed_offset=taken.committed_offset,
                    quiet_until=max(done, taken.quiet_until),
                    letters_until=max(done, taken.letters_until),
                )
            stream_time = max(start.stream_time, stream_times[number])
            starts[number] = start._replace(stream_time=stream_time, is_imported=True)
        return starts

    def _group_offsets(self, count: int) -> dict[int, int | None]:
        patience, topic = self._inspection.patience, self._names.input
        rules = {"error_cb": patience.on_client_error}
        with new_consumer(self._settings.connection, self._names.group, rules) as consumer:
            found = patience.insist(
                "look up the group", lambda: committed_offsets(consumer, topic, range(count))
            )
        return {place.partition: place.offset if place.offset >= 0 else None for place in found}

    def _snapshots(
        self,
        moves: dict[tuple[int, bytes], int],
        starts: dict[int, Progress],
        backup: dict[int, Progress],
        paged_at: dict[bytes, float],
    ) -> Iterator[Entry]:
        for source, record_key, record in self._file:
            key = records.key_of_snapshot(record_key)
            if key is None or (number := moves.get((source, key))) is None:
                continue
            (facts, state), start = records.read_snapshot(key, record), starts[number]
            if taken := backup.get(number):
                holds_until = max(facts.holds_until if facts.epoch == taken.epoch else 0, taken.replay_offset)
            else:
                holds_until = start.committed_offset
            # A key whose page is open now counts as one that has paged, so that its incident can be closed.
            facts = facts._replace(
                seen_at_stream_time=start.stream_time, paged_at=facts.paged_at or paged_at.get(key, 0.0)
            )
            if not taken:
                state = self._expecting_history(key, state)
            # A new life, so that an old `state reset` request doesn't apply to it.
            born_at = facts.born_at + random.uniform(0.001, 0.1)
            facts = facts._replace(epoch=start.epoch, holds_until=holds_until, born_at=born_at)
            yield number, record_key, records.write_snapshot(key, facts, state)

    def _expecting_history(self, key: bytes, state: bytes) -> bytes:
        """The new topic may be a copy of the old, or hold what the file of history held."""
        slot = self._streams.load(state, key)
        self._streams.expect_history(slot)
        state = self._streams.dump(slot)
        self._streams.close(slot)
        return state
