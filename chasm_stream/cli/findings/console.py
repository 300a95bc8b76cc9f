"""chasm-stream console"""

import ctypes
from contextlib import suppress

import click

from chasm_stream.cli.support.grouped_help import GroupedHelp
from chasm_stream.cli.support.options import with_settings
from chasm_stream.cli.support.signals import stopped_by_signals
from chasm_stream.errors import ChasmError
from chasm_stream.extras import needs_extra
from chasm_stream.settings.config_file import read_secret
from chasm_stream.settings.loading import SECTIONS, Settings
from chasm_stream.telemetry import logs

_M_ARENA_MAX = -8


@click.command(
    "console",
    cls=GroupedHelp,
    examples=[
        "console --config settings.yaml",
        "console --config settings.yaml --host 0.0.0.0 --password-file password.txt",
    ],
)
@click.option("--host", default="127.0.0.1", show_default=True, help="Address to listen on.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=9465, show_default=True, help="0 picks a free one."
)
@click.option("--password-file", metavar="FILE", help="File with the password that browsers are asked for.")
@click.option("--no-password", is_flag=True, help="Serve anyone, on any address: something else guards it.")
@with_settings(*SECTIONS)
def command(settings: Settings, host: str, port: int, password_file: str | None, no_password: bool) -> None:
    """Serve a read-only web site of incidents, alarms and keys. Give this command the workers' settings."""
    with needs_extra("console", "The console"):
        from chasm_stream.console.server import Access, serving

    if password_file is not None and no_password:
        raise click.UsageError("Give --password-file or --no-password, not both.")
    password = None if password_file is None else read_secret("--password-file", password_file)
    if password is not None and not (password.strip() and password.isprintable()):
        raise ChasmError(f"{password_file} must hold a password, on one line.")
    _share_freed_memory()
    stop = stopped_by_signals()
    with serving(settings, Access(host, port, password, no_password)) as (url, watch):
        logs.info("console_listening", f"The console is at {url}", url=url)
        while not stop.wait(0.2):
            watch.check()


def _share_freed_memory() -> None:
    """glibc gives threads heaps of their own, and each would keep some 30 MB of a request's Kafka client."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)
