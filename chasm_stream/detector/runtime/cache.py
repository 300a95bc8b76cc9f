"""Where compiled kernels are kept between runs."""

import hashlib
import os
import re
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^\s*(?:from|import) chasm_stream\.([\w.]+)", re.MULTILINE)


@cache
def source_digest(source: Path) -> str:
    """Hash a file and all that it imports from this package, since Numba notices only the file's changes."""
    texts: dict[Path, bytes] = {}
    waiting = [source]
    while waiting:
        if (path := waiting.pop()) not in texts:
            texts[path] = path.read_bytes()
            for name in _IMPORT.findall(texts[path]):
                waiting += _files_of(name.decode())
    return hashlib.sha256(b"".join(sorted(texts.values()))).hexdigest()[:16]


@cache
def _files_of(module: str) -> list[Path]:
    path = _PACKAGE.joinpath(*module.split("."))
    return list(path.glob("*.py")) if path.is_dir() else [path.with_suffix(".py")]


def cache_directory(version: str) -> Path | None:
    """The first usable place for this version of the kernels, or None to compile on every start."""
    for root, must_be_private in _roots():
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if must_be_private and not _is_private(root):
                continue
            directory = root / f"kernels-{version}"
            directory.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=directory).close()
        except OSError:
            continue
        return directory
    return None


def _roots() -> Iterator[tuple[Path, bool]]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen), False
    if caches := os.environ.get("XDG_CACHE_HOME"):
        yield Path(caches, "chasm-stream"), False
    elif home := os.environ.get("HOME") or os.environ.get("LOCALAPPDATA"):
        yield Path(home, ".cache", "chasm-stream"), False
    if hasattr(os, "getuid"):
        yield Path(os.environ.get("TMPDIR") or "/tmp", f"chasm-stream-{os.getuid()}"), True


def _is_private(directory: Path) -> bool:
    # The cache holds code that will be run, so nobody else may be able to put files in it.
    status = directory.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o077
