"""Keeps the console's alarms, keys and incidents up with their topics."""

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from threading import Event, Thread
from typing import Self

from confluent_kafka import KafkaException, Message

from chasm_stream.console.alarm import read_alarm
from chasm_stream.console.directory import KeyDirectory
from chasm_stream.console.fleet.faults import Faults
from chasm_stream.console.fleet.incident import Incident, read_incident
from chasm_stream.console.fleet.incidents import IncidentIndex
from chasm_stream.console.following import Follower
from chasm_stream.console.index import AlarmIndex, Entry
from chasm_stream.console.pages import counted
from chasm_stream.console.workers import Workers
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
        self.failure: BaseException | None = None
        self._faults: tuple[AlarmIndex, int, Faults] | None = None
        self._strays: Counter[str] = Counter()
        self._stop, names = Event(), inspection.names
        self._workers = Workers(inspection, lambda partition: self.keys.saved_offset(partition))
        self._logs = {
            name: Follower(inspection, topic, on_deletion=partial(self._forget, name))
            for name, topic in (
                ("alarms", names.alarms),
                ("keys", names.state),
                ("incidents", names.incidents),
            )
        }
        self._is_proven = self._has_been_ready = False
        self._objection: str | None = None
        tasks: list[Callable[[], None]] = [
            *(partial(self._follow, name) for name in self._logs),
            partial(self._workers.watch, self._stop),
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
        are_read = self._logs["alarms"].caught_up and self._logs["incidents"].caught_up
        self._has_been_ready |= are_read and self._is_proven
        return self._has_been_ready

    @property
    def alarm_partitions(self) -> int:
        return self._logs["alarms"].partitions

    def faults(self) -> Faults:
        """Kept until the next alarm."""
        alarms, added, kept = self.alarms, self.alarms.added, self._faults
        if kept is None or kept[:2] != (alarms, added):
            pages_end = self.inspection.settings.pages_end
            kept = self._faults = alarms, added, Faults(alarms.entries(), self._is_over, pages_end)
        return kept[2]

    def status_of(self, incident: Incident) -> str:
        """Workers that start on a new state topic know nothing of the incidents that were open."""
        is_lost = not incident.closed and self.keys.has_lost_incident(incident.id, incident.written)
        return "abandoned" if is_lost else incident.status

    def doubts(self) -> list[str]:
        """Every reason why something may be wrong that the console doesn't show."""
        found = list(self._workers.doubts)
        silence = time.monotonic() - min(log.heard_at for log in self._logs.values())
        if silence > _SILENCE_SECONDS:
            found = [f"Kafka has not answered for {silence:.0f} s, so this page may be out of date."]
        if missing := [log.topic for log in self._logs.values() if not log.exists]:
            verb = "does" if len(missing) == 1 else "do"
            found.append(
                f"{', '.join(missing)} {verb} not exist. Workers create their topics when they start."
            )
        found += [
            f"Still reading {log.topic}, so some {name} may be missing."
            for name, log in self._logs.items()
            if not log.caught_up
        ]
        if self.keys.is_input_rejected:
            found.append("The workers reject most of the recent input. The dead-letter topic says why.")
        if self._objection:
            found.append(f"The console's settings are not the workers', and {self._objection}.")
        return found

    def remarks(self) -> list[str]:
        return [
            f"Left out as not an {name[:-1]}: {counted(count, 'message')} in {self._logs[name].topic}."
            for name, count in self._strays.copy().items()
        ]

    def _is_over(self, page: Entry) -> bool:
        return self.keys.is_calm_since(page.key, page.partition, page.written)

    def _follow(self, name: str) -> None:
        for batch in self._logs[name].batches(self._stop):
            for message in batch:
                self._add(name, message)

    def _add(self, name: str, message: Message) -> None:
        if name == "keys":
            self.keys.add(message)
        elif name == "alarms" and (alarm := read_alarm(message)):
            self.alarms.add(alarm)
        elif name == "incidents" and (incident := read_incident(message)):
            self.incidents.add(incident)
        else:
            self._strays[name] += 1

    def _forget(self, name: str) -> None:
        """Its topic has been deleted, so an empty index takes its place."""
        setattr(self, name, type(getattr(self, name))())
        self._strays.pop(name, None)

    def _await_proof(self) -> None:
        """Settings that the workers would refuse keep it unready, so a rollout leaves the old console."""
        inspection, names, throttle = self.inspection, self.inspection.names, logs.Throttle()
        trial = Trial(inspection.settings, inspection.admin, inspection.patience)

        def objection() -> str | None:
            partitions = min(map(inspection.topics.partition_count, (names.consumed, names.state)))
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
