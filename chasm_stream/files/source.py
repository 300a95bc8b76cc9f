"""A file's bytes, unpacked, in a form that can be read twice: once to look, once to use.

xopen would replace only `_UNPACKERS`: it reads no zip, and believes a file's name before its content.
"""

import bz2
import gzip
import lzma
import os
import select
import shutil
import sys
import tempfile
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import IO, Any

from chasm_stream.feeds.errors import quoted
from chasm_stream.files.options import Unreadable

UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
PARQUET, FEATHER, NUMPY, ZIP = b"PAR1", b"ARROW1", b"\x93NUMPY", b"PK\x03\x04"
ARROW = PARQUET, FEATHER, b"\xff\xff\xff\xff"  # the last starts Arrow's streaming format
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zip"}
_CHUNK_BYTES = 1 << 18
# A pipe that is still open after this long, and has given this many lines, is taken for a live feed.
_PATIENCE_SECONDS, _LINES_TO_CHOOSE_FROM = 3.0, 20


class Source:
    def __init__(self, file: IO[bytes], pipe: int | None = None) -> None:
        self._file, self._pipe, self.is_live = file, pipe, pipe is not None
        self._size = file.seek(0, os.SEEK_END)

    @property
    def share_read(self) -> float:
        return self._file.tell() / max(self._size, 1)

    def starts_with(self, *marks: bytes) -> bool:
        try:
            with self.unpacked() as stream:
                return stream.read(8).startswith(marks)
        except UNPACKING_ERRORS as error:
            raise Unreadable(f"the file is damaged or cut short ({error})", 1) from None

    @contextmanager
    def unpacked(self) -> Iterator[IO[bytes]]:
        """A workbook, which is a zip of many parts, is left as it is."""
        self._file.seek(0)
        magic = self._file.read(6)
        self._file.seek(0)
        if magic.startswith(_OLD_EXCEL):
            raise Unreadable("this is an old Excel workbook, or one with a password; save it as .xlsx")
        with ExitStack() as stack:
            stream = self._file
            if magic.startswith(ZIP):
                archive = stack.enter_context(zipfile.ZipFile(stream))
                if "[Content_Types].xml" in archive.namelist():
                    stream.seek(0)
                else:
                    stream = stack.enter_context(_only_member(archive))
            for prefix, unpack in _UNPACKERS.items():
                if magic.startswith(prefix):
                    stream = stack.enter_context(unpack(stream))
            yield stream

    def chunks(self, follow: bool) -> Iterator[bytes]:
        """With `follow`, a live pipe is read on to its end, which can be done only once."""
        with self.unpacked() as stream:
            yield from iter(lambda: stream.read(_CHUNK_BYTES), b"")
        if follow and (pipe := self._pipe) is not None:
            yield from iter(lambda: os.read(pipe, _CHUNK_BYTES), b"")


@contextmanager
def open_source(path: str) -> Iterator[Source]:
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))  # noqa: PTH123
        except OSError as error:
            raise Unreadable(error.strerror or str(error)) from None
        if file.isatty():
            raise Unreadable("nothing is piped in; name a file, or pipe one to this command")
        if file.seekable():
            yield Source(file)
        else:
            yield _spooled(file, stack.enter_context(tempfile.TemporaryFile()))


def file_name(path: str) -> str:
    return "stdin" if path == "-" else path.encode(errors="backslashreplace").decode()


def stem(path: str) -> str:
    name = PurePath(path)
    if name.suffix.lower() in _PACKED_SUFFIXES:
        name = name.with_suffix("")
    return name.stem


def _spooled(pipe: IO[bytes], spool: IO[bytes]) -> Source:
    deadline, lines, start = time.monotonic() + _PATIENCE_SECONDS, 0, b""
    while True:
        remaining = deadline - time.monotonic() if lines >= _LINES_TO_CHOOSE_FROM else None
        if remaining is not None and (remaining <= 0 or not select.select([pipe], [], [], remaining)[0]):
            break
        chunk = os.read(pipe.fileno(), _CHUNK_BYTES)
        if not chunk:
            return Source(spool)
        spool.write(chunk)
        start += chunk[: 6 - len(start)]
        lines += chunk.count(b"\n")
    if start.startswith((*ARROW, NUMPY, ZIP, *_UNPACKERS)):
        shutil.copyfileobj(pipe, spool)
        return Source(spool)
    return Source(spool, pipe.fileno())


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [info.filename for info in archive.infolist() if not info.is_dir()]
    if "mimetype" in names:
        raise Unreadable("this is an OpenDocument workbook; save it as .xlsx or CSV")
    names = [name for name in names if not PurePath(name).name.lower().startswith((".", "readme", "licen"))]
    if len(names) != 1:
        hint = "pipe one in with `unzip -p ARCHIVE NAME | chasm-stream detect -`"
        raise Unreadable(f"the archive holds {len(names)} data files, {quoted(names)}; {hint}")
    try:
        return archive.open(names[0])
    except (RuntimeError, NotImplementedError):
        raise Unreadable("the archive is encrypted, or packed in a rare way; unpack it first") from None
