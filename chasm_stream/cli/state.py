from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import click
import orjson

from chasm_stream.cli.support.destinations import check_destination
from chasm_stream.cli.support.grouped_help import GroupedSubcommands
from chasm_stream.cli.support.options import kafka_timeout, with_settings
from chasm_stream.cli.support.saying import say
from chasm_stream.feeds.errors import printable, printable_json
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.settings.loading import SECTIONS, Settings

if TYPE_CHECKING:
    from chasm_stream.admin.stored_keys import StoredKeys

_ROW = "{:>9}  {:>12}  {:<10}  {:<20}  {:<20}  {}"


@click.group("state", cls=GroupedSubcommands, examples=["state list --config settings.yaml"])
def command() -> None:
    """List, show, reset, export and import keys' checkpoints. Give these commands the workers' settings."""


@command.command("list", examples=["state list --config settings.yaml"])
@click.option("--json", "as_json", is_flag=True, help="One JSON object a line.")
@kafka_timeout()
@with_settings(*SECTIONS)
def list_keys(settings: Settings, as_json: bool, timeout: float) -> None:
    """List every key, as of its last checkpoint: armed, or else learning, late, rejected or silent."""
    with _stored_keys(settings, timeout) as stored:
        keys = stored.all()
    if not as_json:
        click.echo(_ROW.format("PARTITION", "OBSERVATIONS", "STATE", "LAST SEEN", "LAST ALARM", "KEY"))
    for found in keys:
        click.echo(printable_json(orjson.dumps(found.description)) if as_json else _row(found.description))


@command.command("show", examples=["state show pump-07 --config settings.yaml"])
@click.argument("name", metavar="KEY")
@kafka_timeout()
@with_settings(*SECTIONS)
def show_key(settings: Settings, name: str, timeout: float) -> None:
    """Show what a key has learned, as JSON."""
    with _stored_keys(settings, timeout) as stored:
        for found in stored.named(name):
            click.echo(printable_json(orjson.dumps(found.description, option=orjson.OPT_INDENT_2)))


@command.command("reset", examples=["state reset pump-07 --config settings.yaml"])
@click.argument("name", metavar="KEY")
@kafka_timeout()
@with_settings(*SECTIONS)
def reset_key(settings: Settings, name: str, timeout: float) -> None:
    """Make a key learn from scratch. Workers can keep running."""
    with _stored_keys(settings, timeout) as stored:
        if stored.reset(name, timeout):
            click.echo(f"Reset {name!r}. It starts learning again with its next event.")
        else:
            click.echo(f"Asked to reset {name!r}. No worker has done so yet; one will when it holds the key.")


@command.command("export", examples=["state export backup.jsonl --config settings.yaml"])
@click.argument("file", type=click.Path(dir_okay=False, allow_dash=True, path_type=Path), default="-")
@kafka_timeout()
@with_settings(*SECTIONS)
def export_keys(settings: Settings, file: Path, timeout: float) -> None:
    """Write what every key has learned to FILE, or to stdout. Workers can keep running."""
    from chasm_stream.admin.exporting import export_state
    from chasm_stream.admin.state_file import replacing, streaming

    if str(file) != "-":
        check_destination("state", file)
    target = streaming() if str(file) == "-" else replacing(file)
    with inspecting(settings, timeout) as inspection, target as output:
        export_state(inspection, output, say)


@command.command("import", examples=["state import backup.jsonl --overwrite --config settings.yaml"])
@click.argument("file", type=click.File("rb"))
@click.option("--overwrite", is_flag=True, help="Replace keys that the state topic already has.")
@click.option(
    "--partitioner",
    type=click.Choice(["murmur2", "crc32", "fnv1a"]),
    help="How producers partition keys (Java, librdkafka, Sarama), where neither topic shows it.",
)
@kafka_timeout()
@with_settings(*SECTIONS)
def import_keys(
    settings: Settings, file: IO[bytes], overwrite: bool, partitioner: str | None, timeout: float
) -> None:
    """Load a FILE from `state export` or `detect --save-state`; - is stdin. Stop the workers first."""
    from chasm_stream.admin.importing import Import
    from chasm_stream.admin.state_file import StateFile, spooled

    with nullcontext(file) if file.seekable() else spooled(file) as whole:
        saved = StateFile(whole, str(file.name))
        with inspecting(settings, timeout) as inspection:
            Import(inspection, saved, say).run(overwrite, partitioner)


@contextmanager
def _stored_keys(settings: Settings, timeout: float) -> Iterator["StoredKeys"]:
    from chasm_stream.admin.stored_keys import StoredKeys

    with inspecting(settings, timeout) as inspection:
        yield StoredKeys(inspection)


def _row(key: dict[str, Any]) -> str:
    seen, alarmed = key.get("last_seen") or "-", key.get("last_alarm") or "-"
    return _ROW.format(
        key["partition"], key.get("observations", "-"), key["status"], seen, alarmed, printable(key["key"])
    )
