import sys

import click

from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.errors import printable
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.settings.loading import SECTIONS, Settings

_COLOURS = {"ok": "green", "note": "yellow", "problem": "red"}


@click.command(
    "check",
    cls=GroupedHelp,
    examples=[
        "check --bootstrap-servers kafka:9092 --input-topic sensors",
        "check --bootstrap-servers kafka:9092 --input-topic sensors --print-config > feed.yaml",
    ],
)
@click.option(
    "--samples", type=click.IntRange(1, 1000), default=5, show_default=True, help="Messages to decode."
)
@kafka_timeout(20)
@click.option(
    "--print-config",
    is_flag=True,
    help="Print the config file that reads these messages, and nothing else, to stdout.",
)
@with_settings(*SECTIONS)
def command(settings: Settings, samples: int, timeout: float, print_config: bool) -> None:
    """Check settings, connection and topics, and show how the newest messages decode.

    Takes the settings of `run`, changes nothing, and exits 1 if a worker would not work.
    """
    from chasm_stream.admin.checks import (
        check_channel_names,
        check_deployment,
        check_messages,
        newest_messages,
    )
    from chasm_stream.files.advice import advise

    levels, config = set(), None

    def show(level: str, text: str) -> None:
        levels.add(level)
        click.echo(f"{click.style(level.ljust(7), fg=_COLOURS[level])} {printable(text)}", err=print_config)

    try:
        with inspecting(settings, timeout) as inspection:
            for verdict in check_deployment(inspection):
                show(*verdict)
            newest = {topic: newest_messages(inspection, topic, samples) for topic in inspection.names.inputs}
        for topic, messages in newest.items():
            for verdict in check_messages(settings, topic, messages[-samples:]):
                show(*verdict)
        if found := list(filter(None, newest.values())):
            for verdict in check_channel_names(settings, found):
                show(*verdict)
            notes, config = advise(settings, found[0])
            for note in notes:
                show("note", note)
    except ChasmError as error:
        show("problem", str(error))
    if print_config and config is None:
        raise ChasmError("No settings were found that read the topic's messages.")
    if print_config:
        click.echo(config, nl=False)
    else:
        sys.exit(int("problem" in levels))
