"""The entry point, which loads only the command that was asked for."""

import importlib
import os
from typing import Any

import click

from chasm_stream.errors import ChasmError

_FINDINGS = "See what the workers found"
_GROUPS = {
    "Try it, with no Kafka": {
        "demo": "Watch real and simulated feeds on an embedded broker.",
        "detect": "Find changes in a file.",
        "tune": "Find the page_every at which a file's keys page as often as you can bear.",
        "fit": "Fit a projection that reduces wide vectors to a few components.",
    },
    "Watch a topic": {
        "check": "Check settings, connection and topics, and decode a few messages.",
        "run": "Run a worker: events in, alarms out.",
        "replay": "Send a file to a topic.",
    },
    _FINDINGS: {
        "alarms": "List or follow alarms.",
        "incidents": "List or follow incidents.",
        "notify": "Send incidents to a chat, a pager or a webhook.",
        "explain": "Explain one alarm, with the readings around it.",
        "console": "Serve a web page of pages, keys and readings.",
    },
    "Manage a deployment": {
        "expect": "Add, list and remove periods in which keys neither page nor learn.",
        "state": "List, show, reset, export and import what keys have learned.",
    },
}
_COMMANDS = [name for commands in _GROUPS.values() for name in commands]


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        # Matrices here are tiny, and NumPy would start a thread for every core of the host.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        package = "chasm_stream.cli.findings" if cmd_name in _GROUPS[_FINDINGS] else "chasm_stream.cli"
        command: click.Command = importlib.import_module(f"{package}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _COMMANDS))
        for heading, commands in _GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ChasmError as error:
            raise click.ClickException(str(error)) from None


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120}
)
@click.version_option(package_name="chasm-stream")
def main() -> None:
    """Find changes in the behaviour of feeds, in a file or a Kafka topic, and page for the rare ones.

    \b
    Examples:
      chasm-stream detect readings.csv --report out.html
      chasm-stream run --bootstrap-servers kafka:9092 --input-topic sensors

    Each command's --help has examples of its own.
    """
