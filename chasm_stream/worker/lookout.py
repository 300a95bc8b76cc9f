"""What a worker looks for beyond its own partitions: before it joins the group, and then now and again."""

import math
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaException

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import RegistryUnavailable
from chasm_stream.kafka.connection import Connection
from chasm_stream.kafka.offsets import log_bounds
from chasm_stream.kafka.ownership import is_claimed, require_own_topics
from chasm_stream.kafka.waiting import CALL_TIMEOUT, GaveUp, in_background
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.regrouping.split_keys import SplitKeys

# These are seconds. Two deployments that start together show at once, so the looks for others grow rare.
_PAUSE, _LONGEST_PAUSE = 5.0, 600.0
_FIRST_SAMPLE, _SAMPLE = 20_000, 2000  # messages
_HURRIED_LOOKS_A_MINUTE = 5


class MustRegroup(Exception):
    """This worker reads the input itself, and must start again as one that regroups. It says why."""


class Lookout:
    def __init__(self, kafka: Connection) -> None:
        self._kafka, self._names, settings = kafka, kafka.names, kafka.settings
        self._may_see_groups = settings.worker.topic_setup != "skip"
        self._split_keys = SplitKeys()
        self._fills = any(its.fill != "none" for its in settings.feed.under_each_rule())
        self._partitions_in_use = 1
        self._look: Future[None] | None = None
        self._hurried_at = deque([-math.inf] * _HURRIED_LOOKS_A_MINUTE, _HURRIED_LOOKS_A_MINUTE)
        self._began = time.monotonic()
        self._look_at = self._neighbours_at = self._began + _PAUSE

    def before_joining(self) -> None:
        """Raises ChasmError or MustRegroup, and KafkaException when it is worth trying again."""
        if self._may_see_groups:
            require_own_topics(self._kafka)
        self.look_at_the_input()

    def look_at_the_input(self) -> None:
        self.check_partitioning()
        if not self._names.is_regrouped:
            # A key that was split in messages that have been read may be so no longer.
            found = self._kafka.group_offsets(self._names.input)
            self._split_keys.read_until = {place.partition: place.offset for place in found}
            self._look_for_split_keys(_FIRST_SAMPLE)

    def check_partitioning(self) -> None:
        """Raises MustRegroup."""
        names, topics = self._names, self._kafka.topics
        if names.is_regrouped:
            return
        if topics.has_begun_to_regroup():
            raise MustRegroup(f"This deployment has begun to regroup its input, through {names.regrouped}")
        # Without regrouping, a key that moves learns again. Under `fill` it would also page for its silence.
        if (self._fills or topics.may_regroup()) and self._input_has_grown():
            raise MustRegroup(f"Partitions were added to {names.input}, which moves keys between them")

    def before_admitting(self, keys: list[bytes], held: Iterable[Partition]) -> None:
        """Raises MustRegroup. A new key that another partition has may be split, or may have moved."""
        if self._names.is_regrouped or time.monotonic() < self._hurried_at[0] + 60:
            return
        if any(not partition.slots.keys().isdisjoint(keys) for partition in held):
            self._hurried_at.append(time.monotonic())
            with suppress(KafkaException):
                self._end_look()
                self.check_partitioning()
                self._look_for_split_keys(_SAMPLE)

    def step(self, is_first: bool) -> None:
        """Only the worker that holds the first partition samples the input. A look that fails is skipped."""
        if self._look and self._look.done():
            with suppress(KafkaException):
                self._end_look()
        if not self._look and time.monotonic() >= self._look_at:
            self._look_at = time.monotonic() + _PAUSE
            self._look = in_background("lookout", partial(self._look_around, is_first))

    def close(self) -> None:
        """A client that is still at work can crash a process that exits."""
        wait([self._look] if self._look else [], CALL_TIMEOUT)

    def _end_look(self) -> None:
        look, self._look = self._look, None
        if look:
            look.result()

    def _look_around(self, is_first: bool) -> None:
        self.check_partitioning()
        if is_first and not self._names.is_regrouped:
            self._look_for_split_keys(_SAMPLE)
        if self._may_see_groups and (now := time.monotonic()) >= self._neighbours_at:
            self._neighbours_at = now + min(now - self._began, _LONGEST_PAUSE)
            require_own_topics(self._kafka, is_at_work=True)

    def _input_has_grown(self) -> bool:
        """A deployment writes to each partition of its state topic before it claims that topic."""
        kafka, names = self._kafka.in_a_hurry(CALL_TIMEOUT), self._names
        if (count := kafka.topics.partition_count(names.input)) <= self._partitions_in_use:
            return False
        with suppress(GaveUp):
            if (saved := kafka.topics.partition_count(names.state)) and is_claimed(kafka):
                if count > saved or not log_bounds(kafka.admin, names.state, [count - 1])[count - 1].stop:
                    return True
                self._partitions_in_use = count
        return False

    def _look_for_split_keys(self, most: int) -> None:
        found = None
        # Whatever keeps the input from being read, the loop meets it too, and deals with it.
        with suppress(GaveUp, RegistryUnavailable, ChasmError):
            found = self._split_keys.find(self._kafka.in_a_hurry(5 * CALL_TIMEOUT), most)
        if found:
            raise MustRegroup(found)
