"""The entry point, which loads only the command that was asked for."""

import importlib
import os
from typing import Any

import click

from chasm_stream.errors import ChasmError

_COMMANDS = {
    "demo": "Watch real and simulated feeds on an embedded broker.",
    "run": "Run a worker: events in, alarms out.",
    "detect": "Find changes in a file.",
    "tune": "Find the page_every at which a file's keys page as often as you can bear.",
    "fit": "Fit a projection that reduces wide vectors to a few components.",
    "replay": "Send a file to a topic.",
    "check": "Check settings, connection and topics, and decode a few messages.",
    "state": "List, show, reset, export and import what keys have learned.",
    "expect": "Add, list and remove periods in which keys neither page nor learn.",
    "alarms": "List or follow alarms.",
    "incidents": "List or follow incidents.",
    "explain": "Explain one alarm, with the readings around it.",
    "console": "Serve a web page of pages, keys and readings.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        # Matrices here are tiny, and NumPy would start a thread for every core of the host.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        command: click.Command = importlib.import_module(f"chasm_stream.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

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
    """Find changes in how the channels of a feed depend on each other and on their past."""
