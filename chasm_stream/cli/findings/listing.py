"""What `alarms` and `incidents` share: each lists a topic, and can then follow it."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from threading import Event
from typing import TYPE_CHECKING, TypeVar

import click
import orjson
from pydantic import TypeAdapter, ValidationError

from chasm_stream.durations import Seconds
from chasm_stream.feeds.errors import printable_json
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from confluent_kafka import Message

Record = TypeVar("Record")


def moment(_context: click.Context, _flag: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    with suppress(ValueError):
        given = datetime.fromisoformat(text)
        return given.replace(tzinfo=given.tzinfo or UTC).timestamp()
    # A bare number could be seconds ago or since 1970.
    with suppress(ValidationError):
        if text[-1:].isalpha():
            return time.time() - TypeAdapter[float](Seconds).validate_python(text)
    raise click.BadParameter("give a time such as 2025-03-01T06:40Z, or an age such as 2h or 7d")


def json_line(text: bytes) -> str:
    return printable_json(orjson.dumps(orjson.loads(text)))


class Listing:
    def __init__(self, settings: Settings, topic: str, timeout: float) -> None:
        self._settings, self._topic, self._timeout = settings, topic, timeout
        self._ends: dict[int, int] = {}

    def written(self, read: Callable[["Message"], Record | None]) -> Iterator[Record]:
        """The records that the topic holds now."""
        from chasm_stream.kafka.inspection import inspecting

        strays = 0
        with inspecting(self._settings, self._timeout) as inspection:
            bounds = inspection.bounds(self._topic)
            self._ends = {number: held.stop for number, held in bounds.items()}
            for _, message in inspection.read(self._topic, bounds):
                if record := read(message):
                    yield record
                strays += not record
        if strays:
            click.echo(
                f"Messages in {self._topic} that no worker wrote, and were left out: {strays:,}", err=True
            )

    def follow(self, lines_of: Callable[[list["Message"]], Iterable[str]]) -> None:
        """Print what comes after `written`, until Ctrl-C."""
        from chasm_stream.console.following import Follower
        from chasm_stream.kafka.inspection import inspecting

        with suppress(KeyboardInterrupt), inspecting(self._settings, math.inf) as inspection:
            # An outage is waited out, but not in silence.
            logs.configure_logs(TelemetrySettings(log_level="warning", log_format="text"))
            for batch in Follower(inspection, self._topic, self._ends).batches(Event()):
                for line in lines_of(batch):
                    click.echo(line)
