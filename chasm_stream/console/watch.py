"""Keeps the index of alarms and the directory of keys up with their topics."""

import math
import time
from collections.abc import Callable
from threading import Event, Thread
from typing import Self

from confluent_kafka import KafkaException, Message

from chasm_stream.console.alarm import read_alarm
from chasm_stream.console.directory import KeyDirectory
from chasm_stream.console.following import Follower
from chasm_stream.console.index import AlarmIndex
from chasm_stream.console.pages import counted
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.kafka.waiting import GaveUp, Patience
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry.health import Health

_SILENCE_SECONDS = 10.0


class Watch:
    def __init__(self, settings: Settings) -> None:
        self.inspection = inspection = Inspection(settings, Patience(Health(math.inf)))
        self.alarms, self.keys = AlarmIndex(), KeyDirectory()
        self.failure: BaseException | None = None
        self._unreadable = 0
        self._stop = Event()
        self._alarm_log = Follower(inspection, inspection.names.alarms)
        self._state_log = Follower(inspection, inspection.names.state)
        self._threads = [
            Thread(target=self._follow, args=(self._alarm_log, self._add_alarm), daemon=True),
            Thread(target=self._follow, args=(self._state_log, self.keys.add), daemon=True),
        ]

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
        return self._alarm_log.caught_up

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
        ):
            if not log.exists:
                found.append(f"The topic {topic} does not exist. No worker has run with these settings yet.")
            elif not log.caught_up:
                found.append(f"Still reading {topic}, so some {things} may be missing.")
        if self._unreadable:
            found.append(
                f"Left out as not an alarm: {counted(self._unreadable, 'message')} in {names.alarms}."
            )
        return found

    def _add_alarm(self, message: Message) -> None:
        if alarm := read_alarm(message):
            self.alarms.add(alarm)
        else:
            self._unreadable += 1

    def _follow(self, log: Follower, add: Callable[[Message], None]) -> None:
        try:
            for batch in log.batches(self._stop):
                for message in batch:
                    add(message)
        except GaveUp:
            pass
        except KafkaException as error:
            self.failure = ChasmError(f"Kafka: {error}")
        except Exception as error:
            self.failure = error
