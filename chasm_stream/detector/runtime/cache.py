"""Where compiled kernels are kept between runs."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    """Hash the detector and the compiler, because Numba doesn't notice when a kernel's callees change."""
    digest = hashlib.sha256()
    package = Path(__file__).parents[2]
    for source in sorted([*package.glob("detector/**/*.py"), *package.glob("compiler/*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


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
