"""chasm-stream notify"""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import click

from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.cli.support.signals import stopped_by_signals
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.waiting import GaveUp
from chasm_stream.settings.config_file import read_secret
from chasm_stream.settings.loading import SECTIONS, Settings
from chasm_stream.telemetry import logs


@click.command(
    "notify",
    cls=GroupedHelp,
    examples=[
        "notify --config settings.yaml --to json://localhost:8080/incidents",
        "notify --config settings.yaml --to-file urls.txt --console-url https://chasm.example.com",
    ],
)
@click.option("--to", "urls", multiple=True, metavar="URL", help="An Apprise URL. May be repeated.")
@click.option("--to-file", metavar="FILE", help="File with one URL a line, which keeps them out of `ps`.")
@click.option(
    "--console-url",
    default="http://localhost:9465",
    show_default=True,
    help="Where people reach the console.",
)
@with_settings(*SECTIONS)
def command(settings: Settings, urls: tuple[str, ...], to_file: str | None, console_url: str) -> None:
    """Send a message when an incident pages, and when it closes. Give this command the workers' settings."""
    from chasm_stream.notify.address import Address
    from chasm_stream.notify.relay import Relay

    lines = read_secret("--to-file", to_file).splitlines() if to_file else []
    distinct = dict.fromkeys(url.strip() for url in (*urls, *lines) if url.strip()[:1] not in ("", "#"))
    if not distinct:
        raise click.UsageError("Give at least one address, by --to URL or --to-file FILE.")
    topic, stop = Names.of(settings).input, stopped_by_signals()
    addresses = [Address(url, number, topic, console_url) for number, url in enumerate(distinct, 1)]
    with inspecting(settings, math.inf) as inspection, ThreadPoolExecutor(len(distinct)) as threads:
        logs.configure_logs(settings.telemetry)
        relays = [threads.submit(Relay(inspection, address, stop).run) for address in addresses]
        for relay in relays:
            relay.add_done_callback(lambda _: stop.set())
        stop.wait()
        inspection.patience.stop(within=0)
        for relay in relays:
            with suppress(GaveUp):
                relay.result()
