"""Takes incidents to one address, at least once each.

Every address has a consumer group of its own, so a dead one holds up no other. The group's offsets say
what has been sent, and their metadata says where the topic ended when the address was first given.
"""

import time
from contextlib import closing
from threading import Event

from confluent_kafka import KafkaException, Message, TopicPartition

from chasm_stream.console.fleet.incident import Incident, read_incident
from chasm_stream.console.following import Follower
from chasm_stream.kafka.clients import error_of, new_consumer
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.offsets import committed_offsets
from chasm_stream.kafka.waiting import GaveUp
from chasm_stream.notify.address import Address
from chasm_stream.telemetry import logs

# These are seconds. Kafka forgets offsets after a week without a commit, so unchanged ones are committed too.
_FIRST_PAUSE, _LONGEST_PAUSE, _COMMIT_EVERY = 1.0, 30.0, 600.0


class Relay:
    def __init__(self, inspection: Inspection, address: Address, stop: Event) -> None:
        self._inspection, self._address, self._stop = inspection, address, stop
        self._topic, self._group = (
            inspection.names.incidents,
            f"{inspection.names.group}.notify.{address.digest}",
        )
        self._consumer = new_consumer(inspection.settings.connection, self._group, {})
        self._has_closed: dict[str, bool] = {}  # by the id of each incident that has been dealt with
        # These are kept for each partition.
        self._positions: dict[int, int] = {}
        self._first_ends: dict[int, int] = {}
        self._committed_at = 0.0

    def run(self) -> None:
        with closing(self._consumer):
            self._resume()
            logs.info("notify_ready", f"Sending incidents to {self._address.name}.", group=self._group)
            follower = Follower(self._inspection, self._topic, dict(self._positions), self._start_afresh)
            for batch in follower.batches(self._stop):
                for message in batch:
                    self._relay(message)
                if follower.exists and time.monotonic() > self._committed_at + _COMMIT_EVERY:
                    self._commit()

    def _resume(self) -> None:
        """A new address hears of the incidents that are open, but not of those that have closed."""
        inspection, topic = self._inspection, self._topic
        if not inspection.partition_count(topic):
            logs.warning("topic_missing", f"Waiting for {topic}, which the first worker creates.")
            return
        bounds = inspection.bounds(topic)
        for place in inspection.patience.insist(
            "look up offsets", lambda: committed_offsets(self._consumer, topic, bounds)
        ):
            held, is_known = bounds[place.partition], 0 <= place.offset <= bounds[place.partition].stop
            self._positions[place.partition] = place.offset if is_known else held.start
            self._first_ends[place.partition] = int(place.metadata or 0) if is_known else held.stop
        self._commit()
        for number, message in inspection.read(topic, bounds):
            incident, offset = read_incident(message), message.offset() or 0
            is_sent, is_older = offset < self._positions[number], offset < self._first_ends[number]
            if incident and incident.paged and (is_sent or (is_older and incident.closed)):
                self._has_closed[incident.id] = bool(incident.closed)

    def _start_afresh(self) -> None:
        self._positions, self._first_ends = {}, {}

    def _relay(self, message: Message) -> None:
        incident = read_incident(message)
        if incident and incident.paged and incident.id not in self._has_closed:
            self._deliver(incident, has_closed=False)
        if incident and incident.paged and incident.closed and not self._has_closed[incident.id]:
            self._deliver(incident, has_closed=True)
        self._positions[message.partition() or 0] = (message.offset() or 0) + 1
        if incident and incident.paged:
            self._commit()

    def _deliver(self, incident: Incident, has_closed: bool) -> None:
        name, pause = self._address.name, _FIRST_PAUSE
        while cause := self._address.send(incident, has_closed):
            logs.warning("notify_failed", f"Trying {name} again in {pause:g} s, as {cause}.", id=incident.id)
            if self._stop.wait(pause):
                raise GaveUp("send a notification")
            pause = min(2 * pause, _LONGEST_PAUSE)
        self._has_closed[incident.id] = has_closed
        logs.info("notified", f"Sent an incident to {name}.", id=incident.id, closed=has_closed)

    def _commit(self) -> None:
        places = [
            TopicPartition(self._topic, number, offset, str(self._first_ends.get(number, 0)))
            for number, offset in self._positions.items()
        ]
        try:
            if places:
                self._consumer.commit(offsets=places, asynchronous=False)
            self._committed_at = time.monotonic()
        except KafkaException as exception:
            # Sending must go on, so the commit is only tried again a little later.
            self._committed_at = time.monotonic() - _COMMIT_EVERY + _FIRST_PAUSE
            self._inspection.patience.setback("commit offsets", error_of(exception))
