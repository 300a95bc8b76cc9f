"""chasm-stream alarms"""

import heapq
import math
from collections import OrderedDict
from typing import TYPE_CHECKING, get_args

import click

from chasm_stream.cli.findings.listing import Listing, json_line, moment
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.detector.settings import Severity
from chasm_stream.feeds.errors import printable
from chasm_stream.settings.loading import Settings

if TYPE_CHECKING:
    from chasm_stream.console.alarm import Alarm

_ROW = "{:<12}  {:<19}  {:<8}  {:<10}  {:<16}  {}"
_REMEMBERED_IDS = 200_000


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
    from chasm_stream.console.alarm import read_alarm
    from chasm_stream.kafka.names import Names

    first, stop = -math.inf if since is None else since, math.inf if until is None else until
    if first >= stop:
        raise click.UsageError("--since must be earlier than --until.")
    seen: OrderedDict[str, None] = OrderedDict()

    def is_wanted(alarm: "Alarm") -> bool:
        """Each only once, though at-least-once delivery may have repeated it."""
        record = alarm.record
        if (keys and record.key not in keys) or severity not in (None, record.severity) or record.id in seen:
            return False
        seen[record.id] = None
        if len(seen) > _REMEMBERED_IDS:
            seen.popitem(last=False)
        return first <= alarm.time.timestamp() < stop

    def line(alarm: "Alarm") -> str:
        record, when = alarm.record, alarm.time.strftime("%Y-%m-%d %H:%M:%S")
        row = _ROW.format(record.id[:12], when, record.severity, record.kind, record.key, record.summary)
        return json_line(alarm.text) if as_json else printable(row)

    listing = Listing(settings, Names.of(settings).alarms, timeout)
    written = filter(is_wanted, listing.written(read_alarm))
    lines = ((alarm.time, alarm.record.key, alarm.record.index, line(alarm)) for alarm in written)
    # One more than is wanted, because the topic must be read to its end even for none.
    listed = sorted(lines if last is None else heapq.nlargest(last + 1, lines)[:last])
    if not as_json:
        click.echo(_ROW.format("ID", "TIME (UTC)", "SEVERITY", "KIND", "KEY", "SUMMARY"))
    for *_, text in listed:
        click.echo(text)
    if follow:
        listing.follow(lambda batch: map(line, filter(is_wanted, filter(None, map(read_alarm, batch)))))
