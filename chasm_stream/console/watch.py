"""Keeps the console's alarms, keys and incidents up with their topics."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import partial
from itertools import chain
from threading import Event

from confluent_kafka import Message

from chasm_stream.console.directory import KeyDirectory
from chasm_stream.console.fleet.faults import Faults
from chasm_stream.console.following import Follower
from chasm_stream.console.index import alarm_index, incident_index
from chasm_stream.console.workers import Workers
from chasm_stream.detector.bank import compile_kernels
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.waiting import in_background
from chasm_stream.telemetry import logs
from chasm_stream.worker.trial import Trial

_SILENCE_SECONDS = 10.0
_TRIAL_PAUSE = 5.0


class Watch:
    def __init__(self, inspection: Inspection) -> None:
        self.inspection, self._stop = inspection, Event()
        self.alarms, self.keys, self.incidents = alarm_index(), KeyDirectory(), incident_index()
        self._workers = Workers(inspection, self.keys)
        names = inspection.names
        self._alarm_log = Follower(inspection, names.alarms, on_deletion=self.alarms.clear)
        self._incident_log = Follower(inspection, names.incidents, on_deletion=self.incidents.clear)
        self._state_log = Follower(inspection, names.state, on_deletion=self.keys.clear)
        self._logs = self._alarm_log, self._incident_log, self._state_log
        self._faults: tuple[int, Faults] | None = None
        self._objection: str | None = None
        self.is_ready = False

    @contextmanager
    def running(self) -> Iterator[None]:
        adders = self.alarms.add, self.incidents.add, self.keys.add
        tasks = [partial(self._follow, log, add) for log, add in zip(self._logs, adders, strict=True)]
        tasks += [partial(self._workers.watch, self._stop), partial(self._get_ready)]
        self._tasks = [in_background("console", task) for task in tasks]
        try:
            yield
        finally:
            self._stop.set()
            self.inspection.patience.stop(within=0)
            wait(self._tasks)

    def check(self) -> None:
        """Raise the error that has stopped a background task, if there is one."""
        for task in wait(self._tasks, timeout=0).done:
            task.result()

    def faults(self) -> Faults:
        """The result is kept until the next alarm."""
        changes, kept = self.alarms.changes, self._faults
        if kept is None or kept[0] != changes:
            pages_end = self.inspection.settings.pages_end
            kept = self._faults = changes, Faults(self.alarms.newest_first(), self.keys.is_over, pages_end)
        return kept[1]

    def doubts(self) -> list[str]:
        """Every reason why something may be wrong that the console doesn't show."""
        found = list(self._workers.doubts)
        silence = time.monotonic() - min(its.heard_at for its in self._logs)
        if silence > _SILENCE_SECONDS:
            found = [f"Kafka has not answered for {silence:.0f} s, so this page may be out of date."]
        if missing := ", ".join(its.topic for its in self._logs if not its.exists):
            verb = "do" if "," in missing else "does"
            found.append(f"{missing} {verb} not exist. Workers create their topics when they start.")
        if unread := ", ".join(its.topic for its in self._logs if not its.caught_up):
            found.append(f"Still reading {unread}, so this page may be incomplete.")
        if self.keys.is_input_rejected:
            found.append("The workers reject most of the recent input. The dead-letter topic says why.")
        if self._objection:
            found.append(f"The console's settings are not the workers', and {self._objection}.")
        return found

    def _follow(self, log: Follower, add: Callable[[Message], None]) -> None:
        for message in chain.from_iterable(log.batches(self._stop)):
            add(message)

    def _get_ready(self) -> None:
        """Settings that the workers would refuse keep it unready, so a rollout leaves the old console."""
        inspection, throttle = self.inspection, logs.Throttle()
        compile_kernels(inspection.settings.detector)

        def objection() -> str | None:
            self._objection = Trial(inspection).objection()
            return self._objection

        while found := inspection.patience.insist("try the settings", objection):
            throttle.warning("settings_unproven", f"Not ready, as the settings are new and {found}.")
            if self._stop.wait(_TRIAL_PAUSE):
                return
        # The state topic can be long, and no list of alarms or incidents needs all of it.
        while not self._stop.wait(0.05) and not self.is_ready:
            self.is_ready = self._alarm_log.caught_up and self._incident_log.caught_up
