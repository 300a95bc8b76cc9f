"""chasm-stream incidents"""

from typing import TYPE_CHECKING

import click

from chasm_stream.cli.findings.listing import Listing, json_line, moment
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.feeds.errors import printable
from chasm_stream.settings.loading import Settings

if TYPE_CHECKING:
    from chasm_stream.console.fleet.incident import Incident

_ROW = "{:<12}  {:<19}  {:<6}  {:<5}  {:>6}  {}"


@click.command(
    "incidents",
    cls=GroupedHelp,
    examples=["incidents --config settings.yaml --open", "incidents --config settings.yaml --paged --follow"],
)
@click.option("--open", "only_open", is_flag=True, help="Only those that are open now.")
@click.option("--paged", "only_paged", is_flag=True, help="Only those that have paged.")
@click.option(
    "--since",
    metavar="WHEN",
    callback=moment,
    help="Open at or after this event time (UTC), or age such as 2h.",
)
@click.option("--last", type=click.IntRange(0), help="Only the latest so many of those already written.")
@click.option("--follow", "-f", is_flag=True, help="Go on with every change, until Ctrl-C.")
@click.option("--json", "as_json", is_flag=True, help="Whole records, one JSON object a line.")
@kafka_timeout()
@with_settings("connection", "worker", "incidents")
def command(
    settings: Settings,
    only_open: bool,
    only_paged: bool,
    since: float | None,
    last: int | None,
    follow: bool,
    as_json: bool,
    timeout: float,
) -> None:
    """List incidents as they now stand, or follow them. Give this command the workers' settings."""
    from chasm_stream.console.fleet.incident import read_incident
    from chasm_stream.kafka.names import Names

    def is_wanted(incident: "Incident") -> bool:
        is_recent = since is None or incident.closed is None or incident.closed.timestamp() >= since
        return is_recent and (incident.paged or not only_paged)

    def line(incident: "Incident") -> str:
        opened, paged = incident.opened.strftime("%Y-%m-%d %H:%M:%S"), "yes" if incident.paged else "no"
        row = _ROW.format(
            incident.id[:12], opened, incident.status, paged, incident.key_count, incident.summary
        )
        return json_line(incident.text) if as_json else printable(row)

    listing = Listing(settings, Names.of(settings).incidents, timeout)
    latest = {incident.id: incident for incident in listing.written(read_incident)}
    listed = [its for its in latest.values() if is_wanted(its) and not (only_open and its.closed)]
    listed.sort(key=lambda incident: (incident.opened, incident.id))
    if not as_json:
        click.echo(_ROW.format("ID", "OPENED (UTC)", "STATUS", "PAGED", "KEYS", "SUMMARY"))
    for incident in listed[0 if last is None else max(len(listed) - last, 0) :]:
        click.echo(line(incident))
    if follow:
        listing.follow(lambda batch: map(line, filter(is_wanted, filter(None, map(read_incident, batch)))))
