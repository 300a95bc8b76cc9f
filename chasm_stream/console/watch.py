"""Keeps the index of alarms and the directory of keys up with their topics."""

import math
import time
from collections.abc import Callable
from functools import partial
from threading import Event, Thread
from typing import Self

from confluent_kafka import KafkaException, Message

from chasm_stream.console.alarm import read_alarm
from chasm_stream.console.directory import KeyDirectory
from chasm_stream.console.fleet.faults import Faults
from chasm_stream.console.fleet.incident import read_incident
from chasm_stream.console.fleet.incidents import IncidentIndex
from chasm_stream.console.following import Follower
from chasm_stream.console.index import AlarmIndex, Entry
from chasm_stream.console.pages import counted
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.waiting import GaveUp, Patience
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.health import Health
from chasm_stream.worker.trial import Trial

_SILENCE_SECONDS = 10.0
_TRIAL_PAUSE = 5.0


class Watch:
    def __init__(self, settings: Settings) -> None:
        self.inspection = inspection = Inspection(settings, Patience(Health(math.inf)))
        self.alarms, self.keys, self.incidents = AlarmIndex(), KeyDirectory(), IncidentIndex()
        self._faults: tuple[int, Faults] | None = None
        self.failure: BaseException | None = None
        self._unreadable = self._not_incidents = 0
        self._stop = Event()
        self._alarm_log = Follower(inspection, inspection.names.alarms)
        self._state_log = Follower(inspection, inspection.names.state)
        self._incident_log = Follower(inspection, inspection.names.incidents)
        self._is_proven = False
        self._objection: str | None = None
        tasks: list[Callable[[], None]] = [
            partial(self._follow, self._alarm_log, self._add_alarm),
            partial(self._follow, self._state_log, self.keys.add),
            partial(self._follow, self._incident_log, self._add_incident),
            self._await_proof,
        ]
        self._threads = [Thread(target=self._guarded, args=(task,), daemon=True) for task in tasks]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self.inspection.patience.stop(within=0)
        for thread in self._threads:
            thread.join()

    @property
    def is_ready(self) -> bool:
        return self._alarm_log.caught_up and self._incident_log.caught_up and self._is_proven

    @property
    def is_current(self) -> bool:
        """Whether it may say that nothing is wrong."""
        return self.is_ready and time.monotonic() - self._alarm_log.heard_at < _SILENCE_SECONDS

    def faults(self) -> Faults:
        """Kept until the next alarm."""
        as_of, kept = self.alarms.added, self._faults
        if kept is None or kept[0] != as_of:
            pages_end = self.inspection.settings.pages_end
            kept = self._faults = as_of, Faults(self.alarms.entries(), self._is_over, pages_end)
        return kept[1]

    def _is_over(self, page: Entry) -> bool:
        return self.keys.is_calm_since(page.key, page.partition, page.written)

    @property
    def alarm_partitions(self) -> int:
        return self._alarm_log.partitions

    def warnings(self) -> list[str]:
        """Every reason why what is shown may not be all there is."""
        names, found = self.inspection.names, []
        silence = time.monotonic() - self._alarm_log.heard_at
        if silence > _SILENCE_SECONDS:
            found.append(f"Kafka has not answered for {silence:.0f} s, so newer alarms may be missing.")
        for log, topic, things in (
            (self._alarm_log, names.alarms, "alarms"),
            (self._state_log, names.state, "keys"),
            (self._incident_log, names.incidents, "incidents"),
        ):
            if not log.exists:
                found.append(f"The topic {topic} does not exist. No worker has run with these settings yet.")
            elif not log.caught_up:
                found.append(f"Still reading {topic}, so some {things} may be missing.")
        if self._objection:
            found.append(f"The console's settings are not the workers', and {self._objection}.")
        if self._unreadable:
            found.append(
                f"Left out as not an alarm: {counted(self._unreadable, 'message')} in {names.alarms}."
            )
        if self._not_incidents:
            left_out = counted(self._not_incidents, "message")
            found.append(f"Left out as not an incident: {left_out} in {names.incidents}.")
        return found

    def _add_alarm(self, message: Message) -> None:
        if alarm := read_alarm(message):
            self.alarms.add(alarm)
        else:
            self._unreadable += 1

    def _add_incident(self, message: Message) -> None:
        if incident := read_incident(message):
            self.incidents.add(incident)
        else:
            self._not_incidents += 1

    def _follow(self, log: Follower, add: Callable[[Message], None]) -> None:
        for batch in log.batches(self._stop):
            for message in batch:
                add(message)

    def _await_proof(self) -> None:
        """Settings that the workers would refuse keep it unready, so a rollout leaves the old console."""
        inspection, names, throttle = self.inspection, self.inspection.names, logs.Throttle()
        trial = Trial(inspection.settings, inspection.admin, inspection.patience)

        def objection() -> str | None:
            partitions = min(map(inspection.topics.partition_count, (names.input, names.state)))
            return trial.objection(partitions) if partitions else None

        while found := inspection.patience.insist("try the settings", objection):
            self._objection = found
            throttle.warning("settings_unproven", f"Not ready, as the settings are new and {found}.")
            if self._stop.wait(_TRIAL_PAUSE):
                return
        self._objection, self._is_proven = None, True

    def _guarded(self, task: Callable[[], None]) -> None:
        try:
            task()
        except GaveUp:
            pass
        except KafkaException as error:
            self.failure = ChasmError(f"Kafka: {error}")
        except Exception as error:
            self.failure = error
