"""`state import`: a file's keys into the state topic of a deployment that is stopped."""

import random
from collections.abc import Callable, Iterator
from itertools import chain

from chasm_stream.admin import contents
from chasm_stream.admin.contents import Contents, as_stored
from chasm_stream.admin.import_offsets import starts_after_import
from chasm_stream.admin.placement import Arrivals, place_keys
from chasm_stream.admin.state_file import StateFile
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka import records
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.log_writer import Entry
from chasm_stream.kafka.names import REGROUPED_SUFFIX
from chasm_stream.kafka.ownership import claim
from chasm_stream.kafka.records import Progress
from chasm_stream.streams.table import Streams
from chasm_stream.worker.dead_letters import Origin
from chasm_stream.worker.regrouping.parcels import partition_of
from chasm_stream.worker.regrouping.split_keys import newest_events
from chasm_stream.worker.regrouping.switching import expecting_history

_LOOK_BACK = 200_000

_Moves = dict[tuple[int, bytes], int]
"""Maps a key's partition in the file, and its name, to the partition that it goes to."""


class Import:
    def __init__(self, inspection: Inspection, file: StateFile, say: Callable[[str], None]) -> None:
        self._settings, self._file, self._say = inspection.settings, file, say
        was_regrouped = file.origin.input_topic.endswith(REGROUPED_SUFFIX)
        self._inspection = as_stored(inspection, was_regrouped and self._settings.worker.regroup != "never")
        self._names = self._inspection.names
        self._will_regroup = inspection.names.is_regrouped or self._names.is_regrouped
        self._streams = Streams(self._settings.feed, self._settings.detector)

    def run(self, overwrite: bool, partitioner: str | None) -> None:
        """Nothing is written until the whole file has been checked and every key has a place."""
        inspection, origin = self._inspection, self._file.origin
        saved = contents.of_file(self._file, self._streams)
        survey = inspection.patience.insist("describe the topics", inspection.topics.survey)
        self._require_stopped_workers()
        present = contents.of_state_topic(inspection)
        named = {key for _, key in saved.facts}
        if (clashes := [place for place in present.facts if place[1] in named]) and not overwrite:
            raise ChasmError(
                f"{self._names.state} already has {len(clashes):,} of these keys, such as "
                f"{key_text(clashes[0][1])!r}. Nothing was imported. --overwrite replaces them."
            )
        is_same_input = (origin.input_topic, origin.input_id) == (self._names.consumed, survey.input_id)
        if is_same_input and origin.partitions == survey.partitions:
            backup, moves = saved.progress, {place: place[0] for place in saved.facts}
        else:
            backup, moves = {}, self._place(saved, survey.partitions, is_same_input, partitioner)
        placed = {key for _, key in moves}
        clashes = [place for place in clashes if place[1] in placed]

        inspection.patience.insist("set up the topics", inspection.topics.prepare)
        starts = starts_after_import(inspection, present, backup)
        inspection.patience.insist("claim the state topic", lambda: claim(inspection, notes_history=False))
        # The regrouping doesn't go back with a backup, so its groups stay as they are.
        takes_groups = saved.groups and (not any(present.groups.values()) or (overwrite and not backup))
        groups = dict.fromkeys(present.groups) | saved.groups if takes_groups else {}
        paged_at = {key: facts.paged_at for (_, key), facts in present.facts.items() if facts.page_is_open}
        # Progress goes first, so that an import that is cut short leaves keys out and nothing wrong.
        entries = chain(
            ((n, records.PROGRESS_KEY, records.write_progress(p)) for n, p in starts.items()),
            ((number, records.SNAPSHOT_PREFIX + key, None) for number, key in clashes),
            ((0, record_key, record) for record_key, record in groups.items()),
            self._snapshots(moves, starts, backup, paged_at),
        )
        # Without idempotence, a write that went astray could land on what workers have saved since.
        is_idempotent = self._settings.worker.delivery == "exactly-once"
        inspection.write(self._names.state, entries, is_idempotent)
        self._require_stopped_workers(
            "It started during the import, so stop it and import again with --overwrite."
        )
        replaced = f", replacing {len(clashes):,}" if clashes else ""
        self._say(f"Imported {len(moves):,} keys into {self._names.state}{replaced}.")

    def _place(self, saved: Contents, count: int, is_same_input: bool, partitioner: str | None) -> _Moves:
        # A key that has lived in two partitions goes on from its later life.
        before = {key: n for n, key in sorted(saved.facts, key=lambda place: saved.facts[place].seen_at)}
        if self._will_regroup:
            return {(number, key): partition_of(key, count) for key, number in before.items()}
        read_until = {n: p.committed_offset for n, p in saved.progress.items() if is_same_input}
        arrivals, feed = self._arrivals(read_until), self._settings.feed
        is_key_mapped = bool(feed.key or feed.default_key) or feed.format == "influx"
        after = place_keys(
            before, self._file.origin.partitions, arrivals, count, partitioner, is_key_mapped, self._say
        )
        return {(before[key], key): number for key, number in after.items()}

    def _require_stopped_workers(
        self, advice: str = "Stop the workers first: they would overwrite the import."
    ) -> None:
        if self._inspection.patience.insist("describe the group", self._inspection.describe_group).members:
            raise ChasmError(f"The group {self._names.group} has a running worker. {advice}")

    def _arrivals(self, read_until: dict[int, int]) -> Arrivals:
        available = self._inspection.bounds(self._names.input)
        if len(available) == 1:
            return Arrivals({}, {})
        newest: dict[bytes, tuple[bool, int, int, bytes]] = {}
        for key, _, message in newest_events(self._inspection, available, _LOOK_BACK):
            _, number, offset = Origin.of(message)
            is_new = offset >= read_until.get(number, 0)
            arrival = is_new, message.timestamp()[1], number, message.key() or b""
            newest[key] = max(newest.get(key, arrival), arrival)
        return Arrivals(
            {key: number for key, (is_new, _, number, _) in newest.items() if is_new},
            {key: kafka_key for key, (*_, kafka_key) in newest.items()},
        )

    def _snapshots(
        self,
        moves: _Moves,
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
                # The new topic may be a copy of the old, or hold what the file of history held.
                state = expecting_history(self._streams, key, state)
            # A new life, so that an old `state reset` request doesn't apply to it.
            born_at = facts.born_at + random.uniform(0.001, 0.1)
            facts = facts._replace(epoch=start.epoch, holds_until=holds_until, born_at=born_at)
            yield number, record_key, records.write_snapshot(key, facts, state)
