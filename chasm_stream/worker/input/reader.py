"""The input topic, as runs of messages that continue exactly where each partition stands."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import compress, groupby
from typing import cast

import orjson
from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import new_consumer
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.names import SIGNATURE
from chasm_stream.kafka.offsets import committed_offsets, offset_of
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.input.offset_gaps import Continuity
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.resume_point import GroupOffset
from chasm_stream.worker.runs import Run

Release = Callable[[list[Partition]], None]

_BEHIND_AFTER = 2.0
_STALLED_AFTER = 5.0
_MISSING_TOPIC = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_TOPIC)


class Input:
    def __init__(self, kafka: Connection, metrics: Metrics) -> None:
        self._topic, self._patience = kafka.names.consumed, kafka.patience
        self._continuity = Continuity(self._topic, lambda p: self._watermarks(p)[0], metrics.input_lost.inc)
        rules = {
            "auto.offset.reset": "earliest",
            "error_cb": self._patience.on_client_error,
            "stats_cb": self._on_statistics,
            "statistics.interval.ms": 1000,
        }
        self.consumer = new_consumer(kafka.settings.connection, kafka.names.group, rules)
        self.partitions: dict[int, Partition] = {}
        self.joined = False
        self.connected = True
        self.was_full = False  # whether the last poll gave as much as was asked for
        # Partitions whose log has gone backwards. Only a restore can tell where they should go on.
        self.disordered: set[Partition] = set()
        self._ends: dict[int | None, int] = {}
        self._held_until = 0.0
        self._closing = False
        self._last_at_end = time.monotonic()

    @property
    def held(self) -> bool:
        return time.monotonic() < self._held_until

    @property
    def is_behind(self) -> bool:
        """Whether input is waiting, and no partition has been read to its end for a while."""
        return time.monotonic() - self._last_at_end > _BEHIND_AFTER and any(
            map(self.lag, self.partitions.values())
        )

    def subscribe(self, on_revoke: Release, on_lost: Release) -> None:
        def callback(release: Release) -> Callable[[Consumer, list[TopicPartition]], None]:
            return lambda _, places: self._take_away(places, release)

        self.consumer.subscribe(
            [self._topic], on_assign=self._on_assign, on_revoke=callback(on_revoke), on_lost=callback(on_lost)
        )

    def poll(self, most: int, timeout: float) -> list[Run]:
        self._position_partitions()
        messages = self.consumer.consume(most, 0)
        if not messages and timeout > 0 and (first := self.consumer.poll(timeout)) is not None:
            # consume() would wait for a full batch, so it only collects what came with the first.
            messages = [first, *(self.consumer.consume(most - 1, 0) if most > 1 else [])]
        self._ends, self.was_full = {}, len(messages) == most
        noticed = list(compress(range(len(messages)), map(Message.error, messages)))
        for place in noticed:
            self._take_notice(messages[place])
        for place in reversed(noticed):
            del messages[place]
        return self._runs(messages)

    def reach_ends(self) -> None:
        """Once the polled runs are applied, step over the transaction markers that follow them."""
        for number, end in self._ends.items():
            partition = self.partitions.get(cast(int, number))
            if partition is None or not partition.positioned:
                continue
            if end < partition.position:
                self._mark_disordered(partition)
            elif self._continuity.may_advance(partition, partition.position, end):
                partition.position = end

    def hold(self, seconds: float) -> None:
        """Stop reading for a while, then read again all that has not been applied."""
        self._held_until = time.monotonic() + seconds
        self._pause(self.partitions.values())

    def start_over(self, numbers: Iterable[int]) -> None:
        fresh = {number: Partition(number) for number in numbers}
        self.partitions.update(fresh)
        self._pause(fresh.values())

    def group_offsets(self, numbers: list[int]) -> dict[int, GroupOffset]:
        return {
            place.partition: GroupOffset(
                place.offset if place.offset >= 0 else None, (place.metadata or "").startswith(SIGNATURE)
            )
            for place in committed_offsets(self.consumer, self._topic, numbers)
        }

    def lag(self, partition: Partition) -> int:
        partition.end = max(partition.end, self._watermarks(partition)[1])
        return max(partition.end - partition.position, 0)

    def stalled_for(self, partition: Partition) -> float:
        """Seconds for which it has had lag and made no progress. Ask often: that is how it keeps count."""
        now = time.monotonic()
        if partition.position != partition.last_moved[0] or not self.lag(partition):
            partition.last_moved = partition.position, now
        still = now - partition.last_moved[1]
        return still if still > _STALLED_AFTER else 0.0

    def close(self) -> None:
        """Leave the group. By now the partitions are saved or must not be, so no rebalance reaches them."""
        self._closing = True
        self.consumer.close()

    def _runs(self, messages: list[Message]) -> list[Run]:
        runs = []
        expected: dict[Partition, int] = {}
        for number, group in groupby(messages, Message.partition):
            partition = self.partitions.get(cast(int, number))
            if partition is None or not partition.positioned:
                continue
            run = list(group)
            # An end that more messages follow says nothing.
            if number in self._ends and self._ends[number] <= offset_of(run[-1]):
                del self._ends[number]
            first, position = offset_of(run[0]), expected.get(partition, partition.position)
            if first < position:
                self._mark_disordered(partition)
            elif run := self._continuity.trusted(partition, position, run):
                expected[partition] = offset_of(run[-1]) + 1
                runs.append(Run(partition, run))
        return runs

    def _take_notice(self, message: Message) -> None:
        """Deal with a message that is really an event or an error."""
        error = cast(KafkaError, message.error())
        if error.code() == KafkaError._PARTITION_EOF:
            self._ends[message.partition()] = offset_of(message)
            self._last_at_end = time.monotonic()
        elif error.code() in _MISSING_TOPIC:
            raise ChasmError(f"The input topic {self._topic} no longer exists.")
        else:
            self._patience.on_client_error(error)
            if partition := self.partitions.get(cast(int, message.partition())):
                partition.read_error = partition.position, error.str()
            if error.fatal() or error.code() == KafkaError._FATAL:
                raise ChasmError(f"The Kafka consumer can't go on: {error.str()}")

    def _mark_disordered(self, partition: Partition) -> None:
        partition.positioned = False
        self.disordered.add(partition)

    def _watermarks(self, partition: Partition) -> tuple[int, int]:
        return self.consumer.get_watermark_offsets(TopicPartition(self._topic, partition.number), cached=True)

    def _position_partitions(self) -> None:
        for partition in self.partitions.values():
            if partition.restored and not partition.positioned and not self.held:
                place = TopicPartition(self._topic, partition.number, partition.position)
                # A seek fails until the client has started on the partition; the next poll tries again.
                with suppress(KafkaException):
                    self.consumer.seek(place)
                    self.consumer.resume([place])
                    partition.positioned = True

    def _pause(self, partitions: Iterable[Partition]) -> None:
        for partition in partitions:
            partition.positioned = False
            self.consumer.pause([TopicPartition(self._topic, partition.number)])

    def _on_assign(self, consumer: Consumer, places: list[TopicPartition]) -> None:
        if self._closing:
            return
        numbers = [place.partition for place in places]
        # The offset is a number, because the client looks up OFFSET_END later, and could then undo a seek.
        consumer.incremental_assign([TopicPartition(self._topic, number, 0) for number in numbers])
        self.start_over(numbers)
        self._distrust_positions()
        self.joined = True
        if numbers:
            logs.info("partitions_assigned", f"Assigned partitions {numbers}.", partitions=numbers)

    def _take_away(self, places: list[TopicPartition], release: Release) -> None:
        if self._closing:
            return
        self._distrust_positions()
        release([self.partitions.pop(p.partition) for p in places if p.partition in self.partitions])

    def _distrust_positions(self) -> None:
        """A rebalance pauses and purges the client's queues in mid-batch, so every partition seeks again."""
        for partition in self.partitions.values():
            partition.positioned = partition.has_gaps = False

    def _on_statistics(self, report: str) -> None:
        self.connected = any(broker["state"] == "UP" for broker in orjson.loads(report)["brokers"].values())
