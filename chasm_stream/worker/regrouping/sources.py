"""Every partition of the input topics, read on from where the regrouping stands, in rounds."""

import time
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

from confluent_kafka import Message

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.names import SIGNATURE
from chasm_stream.kafka.offsets import group_offsets, log_bounds, offset_of
from chasm_stream.kafka.true_ends import EndCheck
from chasm_stream.kafka.waiting import in_background
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.commit.delivery import CommitFailed
from chasm_stream.worker.regrouping.places import MOST_PARTITIONS, Passed, source_of
from chasm_stream.worker.regrouping.position import Position
from chasm_stream.worker.resume_point import aged_out

_DESCRIBE_EVERY = 5.0


class Ends(NamedTuple):
    asked_at: float
    bounds: dict[int, range]  # by source, up to its first open transaction


class Sources:
    """Its methods raise KafkaException when it is worth trying again."""

    def __init__(self, kafka: Connection, position: Position, metrics: Metrics) -> None:
        self._kafka, self._position, self._metrics = kafka, position, metrics
        self._known_before = set(position.topics)
        self._numbers = {topic: position.number_of(topic) for topic in kafka.names.inputs}
        self._end_checks = {
            topic: EndCheck(kafka.settings.connection, topic, kafka.patience) for topic in self._numbers
        }
        self._readers = {topic: kafka.reader(topic) for topic in self._numbers}
        self._described: dict[str, tuple[int, str]] = {}  # each topic's partitions and id
        self._describe_at = 0.0
        self._gaps: dict[int, range] = {}
        self.read_until: dict[int, int] = {}

    def begin(self) -> None:
        """Settle where each partition goes on, given what Kafka and operators have done meanwhile."""
        position, bounds = self._position, self._ends().bounds
        connection, group = self._kafka.settings.connection, self._kafka.names.group
        for topic, number in self._numbers.items():
            count, topic_id = self._described[topic]
            is_replaced = bool(topic_id) and position.topic_ids.get(topic, "") not in ("", topic_id)
            known = {n: position.passed.get(source_of(number, n)) for n in range(count)}
            reached = {n: passed.start for n, passed in known.items() if passed and not is_replaced}
            available = {n: bounds[source_of(number, n)] for n in range(count)}
            available = self._end_checks[topic].confirmed_if_short(available, reached)
            for place in group_offsets(connection, group, topic, range(count)):
                source, offsets = source_of(number, place.partition), available[place.partition]
                is_signed = (place.metadata or "").startswith(SIGNATURE)
                if (passed := known[place.partition]) is None:
                    self._first_start(source, offsets, place.offset, topic in self._known_before)
                elif is_replaced or passed.start > offsets.stop:
                    position.start_afresh(source, start := offsets.start if is_replaced else offsets.stop)
                    text = f"The input topic is not as it was. Going on from offset {start}."
                    logs.warning("input_replaced", text, topic=topic, partition=place.partition)
                elif place.offset > passed.start and not is_signed:
                    text = f"The group's offset was moved on to {place.offset}. Skipping to it."
                    logs.warning("offsets_advanced", text, topic=topic, partition=place.partition)
                    passed.move_to(min(place.offset, offsets.stop))
            position.topic_ids[topic] = topic_id

    def ask_for_ends(self) -> Future[Ends]:
        return in_background("ends", self._ends)

    def follow(self, ends: Ends, passed: dict[int, Passed]) -> None:
        """Begin to read the partitions that are new, and account for messages that have aged out."""
        for topic, (count, topic_id) in self._described.items():
            if topic_id != self._position.topic_ids[topic]:
                raise CommitFailed(f"the input topic {topic} was made anew")
            sources = (source_of(self._numbers[topic], number) for number in range(count))
            starts = {
                source: passed.setdefault(source, Passed(0)).start
                for source in sources
                if source in ends.bounds and source not in self.read_until
            }
            if starts:
                self._readers[topic].start({s % MOST_PARTITIONS: range(at, at) for s, at in starts.items()})
                self.read_until |= starts
                self._position.passed = dict.fromkeys(starts, Passed(0)) | self._position.passed
        for source, gap in self._gaps.items():
            self.note_lost(source, range(gap.start, min(gap.stop, ends.bounds[source].start)))
        self._gaps = {}

    def has_reached(self, ends: Ends) -> bool:
        return all(self.read_until[source] >= offsets.stop for source, offsets in ends.bounds.items())

    def read(self) -> Iterator[tuple[int, list[Message]]]:
        """What has arrived, by source. Raises CommitFailed if only a restore can tell where to go on."""
        for topic, reader in self._readers.items():
            runs: dict[int, list[Message]] = {}
            for number, message in reader.read(0):
                runs.setdefault(number, []).append(message)
            for number, position in reader.positions.items():
                source, run = source_of(self._numbers[topic], number), runs.get(number)
                gap = range(self.read_until[source], offset_of(run[0]) if run else position)
                if gap.stop < gap.start:
                    raise CommitFailed(f"the offsets of {topic} went backwards")
                if gap:
                    self._gaps.setdefault(source, gap)
                self.read_until[source] = position
                if run:
                    yield source, run

    def note_lost(self, source: int, offsets: range) -> None:
        if offsets:
            topic, partition = self._position.locate(source)
            logs.warning(*aged_out(offsets.start, offsets.stop), topic=topic, partition=partition)
            self._metrics.input_lost.inc(len(offsets))

    def close(self) -> None:
        for reader in self._readers.values():
            reader.close()

    def _first_start(self, source: int, offsets: range, group_offset: int, was_added: bool) -> None:
        """A partition that was added to a topic has no history, and is read whole."""
        position, start_from = self._position, self._kafka.settings.worker.start_from
        start = offsets.start
        if group_offset >= 0:
            start = min(group_offset, offsets.stop)
        elif not was_added:
            start = offsets.stop if start_from == "latest" else start
            position.history_until[source] = offsets.stop
            position.quiet_until[source] = offsets.stop if start_from == "learn" else 0
        position.passed[source] = Passed(start)

    def _ends(self) -> Ends:
        asked_at = time.monotonic()
        if asked_at >= self._describe_at:
            self._described = {topic: self._describe(topic) for topic in self._numbers}
            self._describe_at = asked_at + _DESCRIBE_EVERY
        bounds = {
            source_of(self._numbers[topic], number): offsets
            for topic, (count, _) in self._described.items()
            for number, offsets in log_bounds(self._kafka.admin, topic, range(count), settled=True).items()
        }
        return Ends(asked_at, bounds)

    def _describe(self, topic: str) -> tuple[int, str]:
        if not (count := self._kafka.topics.partition_count(topic)):
            raise ChasmError(f"The input topic {topic} no longer exists.")
        if count > MOST_PARTITIONS:
            raise ChasmError(f"{topic} can't be regrouped: it has more than {MOST_PARTITIONS:,} partitions.")
        return count, self._kafka.topics.topic_id(topic)
