"""What the topics hold about an alarm or a key, and what they no longer do."""

from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain
from typing import Any

from confluent_kafka import KafkaException, Message

from chasm_stream.admin.stored_keys import StoredKeys
from chasm_stream.console.alarm import Alarm
from chasm_stream.console.directory import Place
from chasm_stream.console.picture import Observations, Picture
from chasm_stream.console.readings import KeyReader, Side
from chasm_stream.console.scanning import Budget, OverBudget, Scanner
from chasm_stream.detector.errors import SnapshotError
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.decoder import Decoder
from chasm_stream.feeds.keys import key_text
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
        self._input = inspection.names.input
        # Now, so that no compiling counts against a budget.
        self._key_reader = partial(KeyReader, self._settings.feed, Decoder(self._settings.feed))

    def around(self, alarm: Alarm, others: Sequence[Alarm] = ()) -> Picture:
        record, source = alarm.record, alarm.record.source
        if source.topic != self._input:
            return Picture(notes=[f"This alarm is from the topic {source.topic}, not {self._input}."])
        # A slow change needs as long again before it, to show what it left.
        delay = max(record.index - record.start.index, 0)
        before = delay + max(delay, _BEFORE_A_START)
        with closing(Scanner(self._settings, self._input, source.partition, self._budget)) as scanner:
            if source.offset < scanner.offsets.start:
                return Picture(
                    notes=[f"The input has aged out: {self._input} no longer holds these readings."]
                )
            reader = self._key_reader(record.key, scanner)
            events, earlier, later = reader.around(source.offset, before, _AFTER_AN_ALARM + 1)
        alarms = [alarm, *self._in(source.partition, others)]
        observations = Observations(self._settings, events, alarms, self._added_periods(source.partition))
        if record.id not in observations.places:
            return Picture(notes=[self._why_unplaced(alarm, later)])
        place, notes = observations.places[record.id], []
        if earlier.goes_on or later.goes_on:
            notes.append(f"{self._limit()}, so fewer readings than usual are drawn.")
        if earlier.is_short and not earlier.unread and scanner.offsets.start and place < record.index:
            notes.append(f"Earlier input has aged out of {self._input}.")
        if place < delay:
            notes.append("The change began before the first reading that is drawn.")
        return Picture(observations.content(alarm, before, _AFTER_AN_ALARM), notes)

    def recent(self, key: str, partition: int, last_offset: int | None, alarms: Sequence[Alarm]) -> Picture:
        """A key that fell silent long ago is looked for at `last_offset`, where it was last known to be."""
        half = Budget(self._budget.seconds / 2, self._budget.bytes // 2)
        for offset in (None, last_offset):
            with closing(Scanner(self._settings, self._input, partition, half)) as scanner:
                end = scanner.offsets.stop if offset is None else min(offset, scanner.offsets.stop)
                events, earlier, _ = self._key_reader(key, scanner).around(end, _RECENT, 0)
            if events or not earlier.unread or last_offset is None:
                break
        observations = Observations(
            self._settings, events, self._in(partition, alarms), self._added_periods(partition)
        )
        notes = [f"{self._limit()}."] if earlier.goes_on else []
        if not observations.count:
            aged = "; they may have aged out" if scanner.offsets.start and not earlier.unread else ""
            return Picture(notes=[f"No readings of this key were found in {self._input}{aged}.", *notes])
        if offset is not None:
            notes.append(
                "The newest input has no reading of this key. These are from its last checkpoint back."
            )
        return Picture(observations.content(None, _RECENT, 0), notes)

    def checkpoint(self, name: str, place: Place) -> dict[str, Any] | None:
        """The key as `state show` describes it. None if its record is no longer at that place."""
        topic = self._inspection.names.state
        with closing(Scanner(self._settings, topic, place.partition, self._budget)) as scanner:
            try:
                found = [m for batch in scanner.read(range(place.offset, place.offset + 1)) for m in batch]
            except OverBudget:
                return None
        for message in found:
            key = (message.key() or b"").removeprefix(SNAPSHOT_PREFIX)
            if key_text(key) == name:
                stored = StoredKeys(self._inspection).describe(
                    place.partition, key, message.value() or b"", True
                )
                return stored.description
        return None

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

    def _in(self, partition: int, alarms: Sequence[Alarm]) -> list[Alarm]:
        return [
            a
            for a in alarms
            if (a.record.source.topic, a.record.source.partition) == (self._input, partition)
        ]

    def _limit(self) -> str:
        seconds, size = self._budget.seconds, self._budget.bytes / 2**20
        return f"Reading {self._input} stopped at its limit of {seconds:g} s or {size:.4g} MiB"

    def _why_unplaced(self, alarm: Alarm, later: Side) -> str:
        if later.goes_on and not later.scanned:
            return f"{self._limit()}, before it reached this alarm's reading."
        source = alarm.record.source
        return (
            f"Offset {source.offset} of partition {source.partition} of {self._input} doesn't hold this "
            "alarm's reading. The topic was compacted or made anew, or the workers have other settings."
        )
