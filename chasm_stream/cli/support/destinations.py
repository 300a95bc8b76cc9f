"""Files that a command writes when its work is done."""

import os
from pathlib import Path

from chasm_stream.errors import ChasmError


def check_destination(what: str, path: Path, input_file: str | None = None) -> None:
    """Fail before the work and not after it."""
    if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
        raise ChasmError(f"Can't write the {what} to {path}: the folder is missing or read-only.")
    if input_file and path.exists() and Path(input_file).exists() and path.samefile(input_file):
        raise ChasmError(f"The {what} would overwrite the input, {path}.")
