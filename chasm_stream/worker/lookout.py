"""What a worker looks for beyond its own partitions: before it joins the group, and then now and again."""

import math
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import RegistryUnavailable
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.neighbours import Neighbours
from chasm_stream.kafka.offsets import group_offsets, log_bounds
from chasm_stream.kafka.ownership import Ownership
from chasm_stream.kafka.topics import Topics
from chasm_stream.kafka.waiting import CALL_TIMEOUT, GaveUp, Patience, in_background
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry.health import Health
from chasm_stream.worker.partition import Partition
from chasm_stream.worker.regrouping.split_keys import SplitKeys

# In seconds. Two deployments that start together show at once, so the looks for others grow rare.
_PAUSE, _LONGEST_PAUSE = 5.0, 600.0
_FIRST_SAMPLE, _SAMPLE = 20_000, 2000  # messages
_HURRIED_LOOKS_A_MINUTE = 5


class MustRegroup(Exception):
    """This worker reads the input itself, and must start again as one that regroups. It says why."""


class Lookout:
    def __init__(self, settings: Settings, admin: AdminClient) -> None:
        self._settings, self._admin = settings, admin
        self._names = names = Names.of(settings)
        self._topics = Topics(admin, names, settings.worker)
        self._neighbours = Neighbours(settings.connection, names, admin)
        self._split_keys = SplitKeys(settings, names.group, names.input)
        self._fills = any(its.fill != "none" for its in settings.feed.under_each_rule())
        self._is_claimed = False
        self._look: Future[None] | None = None
        self._hurried_at = deque([-math.inf] * _HURRIED_LOOKS_A_MINUTE, _HURRIED_LOOKS_A_MINUTE)
        self._began = time.monotonic()
        self._look_at = self._neighbours_at = self._began + _PAUSE

    def before_joining(self) -> None:
        """Raises ChasmError or MustRegroup, and KafkaException when it is worth trying again."""
        if self._settings.worker.topic_setup != "skip":
            self._neighbours.require_own_topics()
        self.look_at_the_input()

    def look_at_the_input(self) -> None:
        if not self._names.is_regrouped:
            # A key that was split in messages that have been read may be so no longer.
            numbers = range(self._topics.partition_count(self._names.input))
            found = group_offsets(self._settings.connection, self._names.group, self._names.input, numbers)
            self._split_keys.read_until = {place.partition: place.offset for place in found}
            self._look_for_split_keys(_FIRST_SAMPLE)

    def follow_the_others(self) -> None:
        if not self._names.is_regrouped and self._topics.has_begun_to_regroup():
            raise MustRegroup(
                f"This deployment has begun to regroup its input, through {self._names.regrouped}"
            )
        if self._fills and not self._names.is_regrouped and self._input_has_grown():
            raise MustRegroup(
                f"Partitions were added to {self._names.input}, and `fill` would take moved keys for silent"
            )

    def before_admitting(self, keys: list[bytes], held: Iterable[Partition]) -> None:
        """Raises MustRegroup. A new key that another partition has may be split, and must not learn twice."""
        if self._names.is_regrouped or time.monotonic() < self._hurried_at[0] + 60:
            return
        if any(not partition.slots.keys().isdisjoint(keys) for partition in held):
            self._hurried_at.append(time.monotonic())
            with suppress(KafkaException):
                self._end_look()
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
        self.follow_the_others()
        if is_first and not self._names.is_regrouped:
            self._look_for_split_keys(_SAMPLE)
        if self._settings.worker.topic_setup != "skip" and (now := time.monotonic()) >= self._neighbours_at:
            self._neighbours_at = now + min(now - self._began, _LONGEST_PAUSE)
            self._neighbours.require_own_topics(is_at_work=True)

    def _input_has_grown(self) -> bool:
        """A deployment writes to each partition of its state topic before it claims that topic."""
        names, patience = self._names, Patience(Health(math.inf), CALL_TIMEOUT)
        last, saved = self._topics.partition_count(names.input) - 1, self._topics.partition_count(names.state)
        if saved and last > 0 and not self._is_claimed:
            with suppress(GaveUp):
                self._is_claimed = Ownership(self._settings.connection, names, self._admin, patience).check()
        if not (self._is_claimed and saved and last > 0):
            return False
        return last >= saved or not log_bounds(self._admin, names.state, [last])[last].stop

    def _look_for_split_keys(self, most: int) -> None:
        topic, found = self._names.input, None
        bounds = log_bounds(self._admin, topic, range(self._topics.partition_count(topic) or 1), settled=True)
        # Whatever keeps the input from being read, the loop meets it too, and deals with it.
        with suppress(GaveUp, RegistryUnavailable, ChasmError):
            found = self._split_keys.find(bounds, most, Patience(Health(math.inf), 5 * CALL_TIMEOUT))
        if found:
            raise MustRegroup(found)
