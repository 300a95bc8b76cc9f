"""Whether workers are watching the input. If they are not, a lack of incidents means nothing."""

import math
import time
from threading import Event

from confluent_kafka import Consumer, KafkaError, KafkaException

from chasm_stream.console.directory import KeyDirectory
from chasm_stream.console.pages import counted
from chasm_stream.kafka.clients import error_of, new_consumer
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.offsets import committed_offsets, log_bounds
from chasm_stream.kafka.waiting import CALL_TIMEOUT

_PAUSE, _USUAL_DELAY = 2.0, 10.0  # in seconds

Offsets = dict[tuple[str, int], int]


class Workers:
    def __init__(self, inspection: Inspection, keys: KeyDirectory) -> None:
        self._inspection, self._names, self._keys = inspection, inspection.names, keys
        self.doubts = ["The console has not yet checked that workers are running."]
        # A live feed always has some lag. So workers are behind only if they don't reach an earlier end.
        self._goal: Offsets = {}
        self._goal_set_at = self._caught_up_to = -math.inf

    def watch(self, stop: Event) -> None:
        # This must not wait for a transaction that a dead worker has left open.
        rules = {"isolation.level": "read_uncommitted"}
        with new_consumer(self._inspection.settings.connection, self._names.group, rules) as consumer:
            while not stop.is_set():
                try:
                    self.doubts = self._look(consumer)
                except KafkaException as exception:
                    cause = error_of(exception).str()
                    self.doubts = [f"Kafka won't say whether workers are running: {cause}."]
                stop.wait(_PAUSE)

    def _look(self, consumer: Consumer) -> list[str]:
        doubts = [] if self._has_members() else ["No worker is running, so nothing is being watched."]
        read: Offsets = {}
        ends: Offsets = {}
        is_regrouped = self._names.is_regrouped or self._inspection.topics.has_begun_to_regroup()
        topics = (*self._names.inputs, self._names.regrouped) if is_regrouped else self._names.inputs
        for topic in topics:
            if not (count := self._inspection.topics.partition_count(topic)):
                return [f"The topic {topic} does not exist, so nothing is being watched.", *doubts]
            bounds = log_bounds(self._inspection.admin, topic, range(count), settled=True)
            for place in committed_offsets(consumer, topic, bounds):
                held, offset = bounds[place.partition], place.offset
                if offset < 0 and topic == topics[-1]:
                    # The demo's broker keeps no offsets that are committed in a transaction.
                    offset = self._keys.saved_offset(place.partition)
                read[topic, place.partition] = max(offset, held.start)
                ends[topic, place.partition] = held.stop
        if self._are_behind(read, ends):
            unread = sum(max(end - read[place], 0) for place, end in ends.items())
            doubts.append(f"The workers have yet to read about {counted(unread, 'message')} of input.")
        return doubts

    def _are_behind(self, read: Offsets, ends: Offsets) -> bool:
        now = time.monotonic()
        for goal, set_at in (self._goal, self._goal_set_at), (ends, now):
            if all(read[place] >= min(goal.get(place, 0), end) for place, end in ends.items()):
                self._caught_up_to, self._goal, self._goal_set_at = set_at, ends, now
        return now - self._caught_up_to > _USUAL_DELAY + 2 * self._inspection.settings.worker.commit_interval

    def _has_members(self) -> bool:
        group = self._names.group
        answer = self._inspection.admin.describe_consumer_groups([group], request_timeout=2 * CALL_TIMEOUT)
        try:
            return bool(answer[group].result().members)
        except KafkaException as exception:
            code = error_of(exception).code()
            if code not in (KafkaError.GROUP_ID_NOT_FOUND, KafkaError._UNSUPPORTED_FEATURE):
                raise
            # The demo's broker can't describe a group, so there only unread input tells.
            return code == KafkaError._UNSUPPORTED_FEATURE
