"""Files that a command writes when its work is done."""

import os
import stat
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import click

from chasm_stream.errors import ChasmError

_INPUTS, _OUTPUTS = "chasm.inputs", "chasm.outputs"
# What each kind of output has in its first bytes.
_SIGNS = {"report": b"<!doctype html", "incidents": b'"paged"', "state": b"chasm", "projection": b".npy"}


def note_inputs(paths: Iterable[str | Path]) -> None:
    """Remember files that the running command reads; `-` is standard input."""
    for name in map(str, paths):
        click.get_current_context().meta.setdefault(_INPUTS, []).append(name)
        if (output := _identity(sys.stdout)) and output == _identity(
            sys.stdin if name == "-" else Path(name)
        ):
            raise ChasmError(f"Standard output goes to the input, {name}.")


def check_destination(what: str, path: Path) -> None:
    """Fail before the work if the file can't be written, or if writing it would lose something."""
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ChasmError(f"Can't write the {what} to {path}: the folder is missing or read-only.")
    known = click.get_current_context().meta
    own = _identity(path) or path.resolve()
    if (other := known.setdefault(_OUTPUTS, {}).setdefault(own, what)) != what:
        raise click.UsageError(f"The {other} and the {what} would go to the same file.")
    if not path.is_file():
        return
    if own == _identity(sys.stdout):
        raise ChasmError(f"The {what} and standard output would go to the same file, {path}.")
    for name in known.get(_INPUTS, ()):
        source = _identity(sys.stdin if name == "-" else Path(name))
        if source == own:
            raise ChasmError(f"The {what} would overwrite the input, {path}.")
        # A pipe doesn't say which file fills it, so only an earlier output of the same kind is replaced.
        if source is None and not _may_be_replaced(what, path):
            raise ChasmError(f"{path} holds no earlier {what}, and may be what is piped in; remove it first.")


def _identity(file: object) -> tuple[int, int] | None:
    """The same for all names of a regular file, and None for anything else."""
    with suppress(OSError, ValueError):
        found = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())  # type: ignore[attr-defined]
        return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None
    return None


def _may_be_replaced(what: str, path: Path) -> bool:
    with path.open("rb") as file:
        start = file.readline(1 << 16)
    return not start or _SIGNS[what] in start.lower()
