"""chasm-stream alarms"""

import heapq
import math
import time
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from threading import Event
from typing import TYPE_CHECKING, get_args

import click
import orjson
from pydantic import TypeAdapter, ValidationError

from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.detector.settings import Severity
from chasm_stream.durations import Seconds
from chasm_stream.feeds.errors import printable, printable_json
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.settings import TelemetrySettings

if TYPE_CHECKING:
    from confluent_kafka import Message

    from chasm_stream.console.alarm import Alarm

_ROW = "{:<12}  {:<19}  {:<8}  {:<10}  {:<16}  {}"
_REMEMBERED_IDS = 200_000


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
    raise click.BadParameter(
        "give a time such as 2025-03-01 or 2025-03-01T06:40Z, or an age such as 2h or 7d"
    )


@dataclass
class _Filter:
    keys: tuple[str, ...]
    severity: str | None
    since: float
    until: float

    def __post_init__(self) -> None:
        self.unreadable = 0
        self._seen: OrderedDict[str, None] = OrderedDict()

    def alarms(self, messages: Iterable["Message"]) -> Iterator["Alarm"]:
        """Each only once, though at-least-once delivery may have repeated it."""
        from chasm_stream.console.alarm import read_alarm

        for alarm in map(read_alarm, messages):
            if alarm is None:
                self.unreadable += 1
            elif self._wants(alarm) and alarm.record.id not in self._seen:
                self._seen[alarm.record.id] = None
                if len(self._seen) > _REMEMBERED_IDS:
                    self._seen.popitem(last=False)
                yield alarm

    def _wants(self, alarm: "Alarm") -> bool:
        return (
            (not self.keys or alarm.record.key in self.keys)
            and self.severity in (None, alarm.record.severity)
            and self.since <= alarm.time.timestamp() < self.until
        )


@click.command(
    "alarms",
    cls=GroupedHelp,
    examples=[
        "alarms --config settings.yaml --severity critical --since 2h",
        "alarms --config settings.yaml --key pump-07 --follow",
    ],
)
@click.option("--key", "keys", multiple=True, metavar="KEY", help="Only this key. May be repeated.")
@click.option(
    "--severity", type=click.Choice(get_args(Severity)), help="Only these; critical ones are pages."
)
@click.option(
    "--since", metavar="WHEN", callback=moment, help="From this event time (UTC), or age such as 2h."
)
@click.option("--until", metavar="WHEN", callback=moment, help="Before this event time, or age.")
@click.option("--last", type=click.IntRange(0), help="Only the latest so many of those already written.")
@click.option("--follow", "-f", is_flag=True, help="Go on with new alarms, until Ctrl-C.")
@click.option("--json", "as_json", is_flag=True, help="Whole alarms, one JSON object a line.")
@kafka_timeout()
@with_settings("connection", "worker")
def command(
    settings: Settings,
    keys: tuple[str, ...],
    severity: str | None,
    since: float | None,
    until: float | None,
    last: int | None,
    follow: bool,
    as_json: bool,
    timeout: float,
) -> None:
    """List the alarm topic in order of event time, or follow it. Give this command the workers' settings."""
    from chasm_stream.console.following import Follower
    from chasm_stream.kafka.inspection import inspecting

    wanted = _Filter(
        keys, severity, -math.inf if since is None else since, math.inf if until is None else until
    )
    if wanted.since >= wanted.until:
        raise click.UsageError("--since must be earlier than --until.")
    line = _json_line if as_json else _table_row
    with inspecting(settings, timeout) as inspection:
        topic = inspection.names.alarms
        bounds = inspection.bounds(topic)
        written = wanted.alarms(message for _, message in inspection.read(topic, bounds))
        lines = ((alarm.time, alarm.record.key, alarm.record.index, line(alarm)) for alarm in written)
        listed = sorted(lines if last is None else heapq.nlargest(last, lines))
    if not as_json:
        click.echo(_ROW.format("ID", "TIME (UTC)", "SEVERITY", "KIND", "KEY", "SUMMARY"))
    for *_, text in listed:
        click.echo(text)
    if wanted.unreadable:
        click.echo(
            f"Messages in {topic} that are not alarms, and were left out: {wanted.unreadable:,}", err=True
        )
    if follow:
        with suppress(KeyboardInterrupt), inspecting(settings, math.inf) as inspection:
            # An outage is waited out, but not in silence.
            logs.configure_logs(TelemetrySettings(log_level="warning", log_format="text"))
            follower = Follower(inspection, topic, {number: held.stop for number, held in bounds.items()})
            for batch in follower.batches(Event()):
                for alarm in wanted.alarms(batch):
                    click.echo(line(alarm))


def _json_line(alarm: "Alarm") -> str:
    return printable_json(orjson.dumps(orjson.loads(alarm.text)))


def _table_row(alarm: "Alarm") -> str:
    record, when = alarm.record, alarm.time.strftime("%Y-%m-%d %H:%M:%S")
    return printable(
        _ROW.format(record.id[:12], when, record.severity, record.kind, record.key, record.summary)
    )
