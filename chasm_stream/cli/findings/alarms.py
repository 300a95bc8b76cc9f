"""chasm-stream alarms"""

import math
import time
from collections import OrderedDict
from itertools import chain
from typing import Any, get_args

import click

from chasm_stream.cli.findings.listing import Listing, moment, with_listing
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.console.alarm import Alarm, read_alarm
from chasm_stream.detector.settings import Severity
from chasm_stream.kafka.names import Names
from chasm_stream.settings.loading import Settings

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
@with_listing
@with_settings("connection", "worker")
def command(
    settings: Settings,
    keys: tuple[str, ...],
    severity: str | None,
    since: float | None,
    until: float | None,
    **options: Any,
) -> None:
    """List the alarm topic in order of event time, or follow it. Give this command the workers' settings."""
    first, stop = -math.inf if since is None else since, math.inf if until is None else until
    if first >= stop:
        raise click.UsageError("--since must be earlier than --until.")
    seen: OrderedDict[str, None] = OrderedDict()

    def is_wanted(alarm: Alarm) -> bool:
        """Each is wanted only once, though at-least-once delivery may have repeated it."""
        if (keys and alarm.key not in keys) or alarm.id in seen:
            return False
        seen[alarm.id] = None
        if len(seen) > _REMEMBERED_IDS:
            seen.popitem(last=False)
        return first <= alarm.time < stop and severity in (None, alarm.record.severity)

    listing = Listing(settings, Names.of(settings).alarms, **options)
    written = filter(is_wanted, listing.written(read_alarm))
    listed = listing.latest(written, lambda alarm: (alarm.time, alarm.key, alarm.record.index))
    header = _ROW.format("ID", "TIME (UTC)", "SEVERITY", "KIND", "KEY", "SUMMARY")
    listing.show(header, _row, chain(listed, filter(is_wanted, listing.coming(read_alarm))))


def _row(alarm: Alarm) -> str:
    record, when = alarm.record, time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(alarm.time))
    return _ROW.format(record.id[:12], when, record.severity, record.kind, record.key, record.summary)
