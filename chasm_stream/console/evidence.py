"""What the topics hold about an alarm or a key, and what they no longer do."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

from confluent_kafka import KafkaException, Message

from chasm_stream.admin.stored_keys import StoredKeys
from chasm_stream.console.alarm import Alarm
from chasm_stream.console.directory import KeyDirectory
from chasm_stream.console.fleet.siblings import rows_of_siblings
from chasm_stream.console.picture import Observations, Picture
from chasm_stream.console.readings import KeyReader, Side, key_bytes
from chasm_stream.console.scanning import Budget, OverBudget, Scanner
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import Groups
from chasm_stream.feeds.keys import key_text
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.records import PROGRESS_KEY, SNAPSHOT_PREFIX, read_progress
from chasm_stream.periods.added import InForce

_BEFORE_A_START, _AFTER_AN_ALARM, _RECENT = 240, 120, 600
_LAST_RECORDS = 8


class Evidence:
    """Only one thread may use it at a time. An outage raises ChasmError or KafkaException."""

    def __init__(self, inspection: Inspection, budget: Budget, keys: KeyDirectory | None = None) -> None:
        """Without `keys`, a key's checkpoint is searched for in its partition of the state topic."""
        self._inspection, self._settings, self._budget = inspection, inspection.settings, budget
        self._keys = keys
        self._names, self._groups = inspection.names, Groups(inspection.settings.feed)
        feeds, detectors = self._settings.feed.under_each_rule(), self._settings.detectors
        self._has_curves = any(its.siblings for its in feeds) or any(its.given for its in detectors)
        # This is made now, so that no compiling counts against a budget.
        self._decoder = Decoder(self._settings.feed)

    def around(self, alarm: Alarm, others: Sequence[Alarm] = ()) -> Picture:
        record, (partition, offset), topic = alarm.record, alarm.place, self._topic_of(alarm)
        if topic not in (self._names.input, self._names.regrouped):
            return Picture(notes=[f"This alarm is from the topic {topic}, not {self._names.input}."])
        # Before a slow change, an equally long stretch shows what the key did until then.
        delay = max(record.index - record.start.index, 0)
        before = delay + max(delay, _BEFORE_A_START)
        with Scanner(self._settings, topic, partition, self._budget) as scanner:
            if offset < scanner.offsets.start:
                return Picture(notes=[f"The input has aged out: {topic} no longer holds these readings."])
            reader = self._reader(topic, record.key, scanner)
            events, earlier, later = reader.around(offset, before, _AFTER_AN_ALARM + 1)
        observations = self._observe(topic, partition, events, [alarm, *others])
        if record.id not in observations.places:
            return Picture(notes=[self._why_unplaced(alarm, later)])
        place, notes = observations.places[record.id], []
        if earlier.goes_on or later.goes_on:
            notes.append(f"{self._limit(topic)}, so fewer readings than usual are drawn.")
        if earlier.is_short and not earlier.unread and scanner.offsets.start and place < record.index:
            notes.append(f"Earlier input has aged out of {topic}.")
        if place < delay:
            notes.append("The change began before the first reading that is drawn.")
        content = observations.content(alarm, before, _AFTER_AN_ALARM)
        return Picture(self._with_companions(content, topic, events, reader), notes)

    def recent(self, key: str, partition: int, last_offset: int | None, alarms: Sequence[Alarm]) -> Picture:
        """A key that fell silent long ago is looked for at `last_offset`, where it was last known to be."""
        half, topic = self._budget.shared_by(2), self._consumed_topic()
        for offset in (None, last_offset):
            with Scanner(self._settings, topic, partition, half) as scanner:
                end = scanner.offsets.stop if offset is None else min(offset, scanner.offsets.stop)
                events, earlier, _ = (reader := self._reader(topic, key, scanner)).around(end, _RECENT, 0)
            if events or not earlier.unread or last_offset is None:
                break
        observations = self._observe(topic, partition, events, alarms)
        notes = [f"{self._limit(topic)}."] if earlier.goes_on else []
        if not observations.count:
            aged = "; they may have aged out" if scanner.offsets.start and not earlier.unread else ""
            return Picture(notes=[f"No readings of this key were found in {topic}{aged}.", *notes])
        if offset is not None:
            notes.append("The newest input has no reading of this key. These end at its last checkpoint.")
        content = observations.content(None, _RECENT, 0)
        return Picture(self._with_companions(content, topic, events, reader), notes)

    def status(self, name: str, partition: int) -> dict[str, Any] | None:
        """The key as `state show` describes it, if it has a checkpoint."""
        if not (snapshot := self._snapshot(key := key_bytes(name), partition)):
            return None
        return StoredKeys(self._inspection).describe(partition, key, snapshot, True).description

    def alarm_messages(self) -> Iterator[Message]:
        """The whole alarm topic, as far as the budget reaches."""
        topic, unread = self._names.alarms, False
        for partition in range(partitions := self._inspection.topics.partition_count(topic)):
            try:
                with Scanner(self._settings, topic, partition, self._budget.shared_by(partitions)) as scanner:
                    yield from chain.from_iterable(scanner.read(scanner.offsets))
            except OverBudget:
                unread = True
        if unread:
            raise ChasmError(f"{topic} is too long to search from here. Try `chasm-stream explain`.")

    def _snapshot(self, key: bytes, partition: int) -> bytes:
        if self._keys is None:
            return self._state_record(SNAPSHOT_PREFIX + key, partition)
        place = self._keys.places.get(key_text(key))
        return self._state_record(SNAPSHOT_PREFIX + key, *place) if place else b""

    def _state_record(self, key: bytes, partition: int, offset: int | None = None, last: int = 0) -> bytes:
        """Look at one offset, or at the `last` records, or else at all. The latest match counts."""
        found, topic = b"", self._names.state
        with suppress(OverBudget), Scanner(self._settings, topic, partition, self._budget) as scanner:
            offsets = scanner.offsets[-last:] if offset is None else range(offset, offset + 1)
            for batch in scanner.read(offsets):
                found = next((m.value() or b"" for m in reversed(batch) if m.key() == key), found)
        return found

    def _topic_of(self, alarm: Alarm) -> str:
        return self._names.regrouped if alarm.is_regrouped else alarm.record.source.topic

    def _consumed_topic(self) -> str:
        has_begun = self._names.is_regrouped or self._inspection.topics.has_begun_to_regroup()
        return self._names.regrouped if has_begun else self._names.input

    def _reader(self, topic: str, key: str, scanner: Scanner) -> KeyReader:
        decoder = None if topic == self._names.regrouped else self._decoder
        return KeyReader(self._settings.feed, decoder, key, scanner)

    def _observe(self, topic: str, partition: int, events: Events, alarms: Sequence[Alarm]) -> Observations:
        own = [its for its in alarms if (self._topic_of(its), its.place.partition) == (topic, partition)]
        added = {}
        # Every commit ends with a progress record. Without one, only the added periods go unshaded.
        with suppress(ChasmError, KafkaException, SnapshotError):
            if partition < self._inspection.topics.partition_count(self._names.state):
                progress = read_progress(self._state_record(PROGRESS_KEY, partition, last=_LAST_RECORDS))
                added = InForce(progress.expected).current
        observations = Observations(self._settings, events, own, [its.period for its in added.values()])
        if events and self._has_curves:
            observations.expect_as_learned(events.keys[0], self._snapshot(events.keys[0], partition))
        return observations

    def _with_companions(
        self, content: dict[str, Any], topic: str, own: Events, reader: KeyReader
    ) -> dict[str, Any]:
        key, siblings = own.keys[0], []
        if topic == self._names.regrouped and self._groups.siblings_of(key):
            for rows in rows_of_siblings(self._inspection, self._budget, own, reader.sent_ms):
                if (its := Observations(self._settings, rows, [])).count:
                    siblings.append(its.content(None, its.count, 0)["key"])
        content["key"] |= {"siblings": siblings, "isBasket": self._groups.is_basket(key)}
        return content

    def _limit(self, topic: str) -> str:
        seconds, size = self._budget.seconds, self._budget.bytes / 2**20
        return f"Reading {topic} stopped at its limit of {seconds:g} s or {size:.4g} MiB"

    def _why_unplaced(self, alarm: Alarm, later: Side) -> str:
        topic, (partition, offset) = self._topic_of(alarm), alarm.place
        if later.goes_on and not later.scanned:
            return f"{self._limit(topic)}, before it reached this alarm's reading."
        return (
            f"Offset {offset} of partition {partition} of {topic} doesn't hold this "
            "alarm's reading. The topic was compacted or made anew, or the workers have other settings."
        )
