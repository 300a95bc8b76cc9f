"""What the topics hold about an alarm or a key, and what they no longer do."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from itertools import chain
from typing import Any

from confluent_kafka import KafkaException, Message

from chasm_stream.admin.stored_keys import StoredKeys
from chasm_stream.console.alarm import Alarm, Place
from chasm_stream.console.fleet.siblings import rows_of_siblings
from chasm_stream.console.picture import Observations, Picture
from chasm_stream.console.readings import KeyReader, Side, key_bytes
from chasm_stream.console.scanning import Budget, OverBudget, Scanner
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.events import Events
from chasm_stream.feeds.groups import Groups
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.records import PROGRESS_KEY, SNAPSHOT_PREFIX, read_progress
from chasm_stream.periods.added import InForce
from chasm_stream.periods.period import Period

_BEFORE_A_START, _AFTER_AN_ALARM, _RECENT = 240, 120, 600
_LAST_RECORDS = 8


class Evidence:
    """For one thread at a time. Its methods raise ChasmError when Kafka or the registry is away."""

    def __init__(self, inspection: Inspection, budget: Budget) -> None:
        self._inspection, self._settings, self._budget = inspection, inspection.settings, budget
        self._names, self._groups = inspection.names, Groups(inspection.settings.feed)
        feeds, detectors = self._settings.feed.under_each_rule(), self._settings.detectors
        self.has_curves = any(its.siblings for its in feeds) or any(its.given for its in detectors)
        # Now, so that no compiling counts against a budget.
        self._decoder = Decoder(self._settings.feed)

    def around(self, alarm: Alarm, others: Sequence[Alarm] = (), snapshot: bytes = b"") -> Picture:
        record, (partition, offset), topic = alarm.record, alarm.place, self._topic_of(alarm)
        if topic not in (self._names.input, self._names.regrouped):
            return Picture(notes=[f"This alarm is from the topic {topic}, not {self._names.input}."])
        # A slow change needs as long again before it, to show what it left.
        delay = max(record.index - record.start.index, 0)
        before = delay + max(delay, _BEFORE_A_START)
        with closing(Scanner(self._settings, topic, partition, self._budget)) as scanner:
            if offset < scanner.offsets.start:
                return Picture(notes=[f"The input has aged out: {topic} no longer holds these readings."])
            reader = self._reader(topic, record.key, scanner)
            events, earlier, later = reader.around(offset, before, _AFTER_AN_ALARM + 1)
        observations = self._observe(topic, partition, events, [alarm, *others], snapshot)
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

    def recent(
        self,
        key: str,
        partition: int,
        last_offset: int | None,
        alarms: Sequence[Alarm],
        snapshot: bytes = b"",
    ) -> Picture:
        """A key that fell silent long ago is looked for at `last_offset`, where it was last known to be."""
        half, topic = Budget(self._budget.seconds / 2, self._budget.bytes // 2), self._consumed_topic()
        for offset in (None, last_offset):
            with closing(Scanner(self._settings, topic, partition, half)) as scanner:
                end = scanner.offsets.stop if offset is None else min(offset, scanner.offsets.stop)
                events, earlier, _ = (reader := self._reader(topic, key, scanner)).around(end, _RECENT, 0)
            if events or not earlier.unread or last_offset is None:
                break
        observations = self._observe(topic, partition, events, alarms, snapshot)
        notes = [f"{self._limit(topic)}."] if earlier.goes_on else []
        if not observations.count:
            aged = "; they may have aged out" if scanner.offsets.start and not earlier.unread else ""
            return Picture(notes=[f"No readings of this key were found in {topic}{aged}.", *notes])
        if offset is not None:
            notes.append(
                "The newest input has no reading of this key. These go back from its last checkpoint."
            )
        return Picture(
            self._with_companions(observations.content(None, _RECENT, 0), topic, events, reader), notes
        )

    def snapshot(self, name: str, partition: int, offset: int | None = None) -> bytes:
        """The key's checkpoint: that at the offset, or else its latest. Empty if there is none."""
        found, wanted = b"", SNAPSHOT_PREFIX + key_bytes(name)
        with (
            suppress(OverBudget),
            closing(Scanner(self._settings, self._names.state, partition, self._budget)) as scanner,
        ):
            for batch in scanner.read(scanner.offsets if offset is None else range(offset, offset + 1)):
                found = next((m.value() or b"" for m in reversed(batch) if m.key() == wanted), found)
        return found

    def status(self, name: str, place: Place, snapshot: bytes) -> dict[str, Any]:
        """The key as `state show` describes it."""
        return (
            StoredKeys(self._inspection)
            .describe(place.partition, key_bytes(name), snapshot, True)
            .description
        )

    def alarm_messages(self, partitions: int) -> Iterator[Message]:
        """The whole alarm topic, as far as the budget reaches."""
        topic, unread = self._inspection.names.alarms, False
        share = Budget(self._budget.seconds / max(partitions, 1), self._budget.bytes // max(partitions, 1))
        for partition in range(partitions):
            with closing(Scanner(self._settings, topic, partition, share)) as scanner:
                try:
                    for batch in scanner.read(scanner.offsets):
                        yield from batch
                except OverBudget:
                    unread = True
        if unread:
            raise ChasmError(f"{topic} is too long to search from here. Try `chasm-stream explain`.")

    def _added_periods(self, partition: int) -> list[Period]:
        """Every commit ends with a progress record. Without one, the picture only lacks its shading."""
        topic, added = self._inspection.names.state, {}
        with suppress(ChasmError, KafkaException, OverBudget, SnapshotError):
            if partition < self._inspection.topics.partition_count(topic):
                with closing(Scanner(self._settings, topic, partition, self._budget)) as scanner:
                    for message in chain.from_iterable(scanner.read(scanner.offsets[-_LAST_RECORDS:])):
                        if message.key() == PROGRESS_KEY:
                            added = InForce(read_progress(message.value() or b"").expected).current
        return [each.period for each in added.values()]

    def _topic_of(self, alarm: Alarm) -> str:
        return self._names.regrouped if alarm.parcel else alarm.record.source.topic

    def _consumed_topic(self) -> str:
        try:
            has_begun = self._names.is_regrouped or self._inspection.topics.has_begun_to_regroup()
        except KafkaException as exception:
            raise ChasmError(f"Kafka did not describe {self._names.regrouped}: {exception}") from None
        return self._names.regrouped if has_begun else self._names.input

    def _reader(self, topic: str, key: str, scanner: Scanner) -> KeyReader:
        decoder = None if topic == self._names.regrouped else self._decoder
        return KeyReader(self._settings.feed, decoder, key, scanner)

    def _observe(
        self, topic: str, partition: int, events: Events, alarms: Sequence[Alarm], snapshot: bytes
    ) -> Observations:
        own = [its for its in alarms if (self._topic_of(its), its.place.partition) == (topic, partition)]
        observations = Observations(self._settings, events, own, self._added_periods(partition))
        if events:
            observations.expect_as_learned(events.keys[0], snapshot)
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
