"""Remarks for the person at the terminal, apart from a command's output."""

import click

from chasm_stream.feeds.errors import printable


def say(text: str) -> None:
    click.echo(printable(text), err=True)
