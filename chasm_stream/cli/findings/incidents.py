"""chasm-stream incidents"""

from itertools import chain
from typing import Any

import click

from chasm_stream.cli.findings.listing import Listing, moment, with_listing
from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.console.fleet.incident import Incident, read_incident
from chasm_stream.kafka.names import Names
from chasm_stream.settings.loading import Settings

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
@with_listing
@with_settings("connection", "worker", "incidents")
def command(
    settings: Settings, only_open: bool, only_paged: bool, since: float | None, **options: Any
) -> None:
    """List incidents as they now stand, or follow them. Give this command the workers' settings."""

    def is_wanted(incident: Incident) -> bool:
        is_recent = since is None or incident.closed is None or incident.closed.timestamp() >= since
        return is_recent and (incident.paged or not only_paged)

    listing = Listing(settings, Names.of(settings).incidents, **options)
    latest = {incident.id: incident for incident in listing.written(read_incident)}
    wanted = [its for its in latest.values() if is_wanted(its) and not (only_open and its.closed)]
    listed = listing.latest(wanted, lambda incident: (incident.opened, incident.id))
    header = _ROW.format("ID", "OPENED (UTC)", "STATUS", "PAGED", "KEYS", "SUMMARY")
    listing.show(header, _row, chain(listed, filter(is_wanted, listing.coming(read_incident))))


def _row(incident: Incident) -> str:
    opened, paged = incident.opened.strftime("%Y-%m-%d %H:%M:%S"), "yes" if incident.paged else "no"
    return _ROW.format(incident.id[:12], opened, incident.status, paged, incident.key_count, incident.summary)
