"""What `alarms` and `incidents` share: each lists a topic, and can then follow it."""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from threading import Event
from typing import Any, TypeVar

import click
import orjson
from confluent_kafka import Message
from pydantic import TypeAdapter, ValidationError

from chasm_stream.cli.support.options import Command, kafka_timeout
from chasm_stream.cli.support.saying import say
from chasm_stream.console.alarm import Alarm
from chasm_stream.console.fleet.incident import Incident
from chasm_stream.console.following import Follower
from chasm_stream.durations import Seconds
from chasm_stream.feeds.errors import printable, printable_json
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.settings import TelemetrySettings

Record = TypeVar("Record", Alarm, Incident)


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


def with_listing(command: Command) -> Command:
    """Give a command the options that `Listing` takes."""
    for option in (
        kafka_timeout(),
        click.option("--json", "as_json", is_flag=True, help="Whole records, one JSON object a line."),
        click.option("--follow", "-f", is_flag=True, help="Go on with new records, until Ctrl-C."),
        click.option(
            "--last", type=click.IntRange(0), metavar="N", help="Only the last N of those already written."
        ),
    ):
        command = option(command)
    return command


@dataclass
class Listing:
    settings: Settings
    topic: str
    last: int | None
    follow: bool
    as_json: bool
    timeout: float

    def written(self, read: Callable[[Message], Record | None]) -> Iterator[Record]:
        """The records that the topic holds now."""
        strays = 0
        with inspecting(self.settings, self.timeout) as inspection:
            bounds = inspection.bounds(self.topic)
            self._ends = {number: held.stop for number, held in bounds.items()}
            for _, message in inspection.read(self.topic, bounds):
                if record := read(message):
                    yield record
                strays += not record
        if strays:
            say(f"Messages in {self.topic} that no worker wrote, and were left out: {strays:,}")

    def latest(self, records: Iterable[Record], order: Callable[[Record], Any]) -> list[Record]:
        """Sort the records, and keep as many as --last asks for."""
        if self.last is None:
            return sorted(records, key=order)
        # One more is taken, because the topic must be read to its end even if none is wanted.
        return heapq.nlargest(self.last + 1, records, key=order)[: self.last][::-1]

    def coming(self, read: Callable[[Message], Record | None]) -> Iterator[Record]:
        """With --follow, yield the records that come after those of `written`."""
        if self.follow:
            with inspecting(self.settings, math.inf) as inspection:
                # An outage is waited out, with a warning.
                logs.configure_logs(TelemetrySettings(log_level="warning", log_format="text"))
                for batch in Follower(inspection, self.topic, self._ends).batches(Event()):
                    yield from filter(None, map(read, batch))

    def show(self, header: str, row: Callable[[Record], str], records: Iterable[Record]) -> None:
        if not self.as_json:
            click.echo(header)
        with suppress(KeyboardInterrupt):
            for record in records:
                whole = orjson.dumps(orjson.loads(record.text))
                click.echo(printable_json(whole) if self.as_json else printable(row(record)))
