"""What keys have learned, as a file: JSON lines that hold records of the state topic.

The first line says where they came from, and the last has a digest of all before it.
"""

import base64
import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

import orjson

from chasm_stream.errors import ChasmError
from chasm_stream.kafka import records
from chasm_stream.streams.table import Streams
from chasm_stream.worker.regrouping.position import write_groups

_FORMAT_FIELD, _FORMAT = "chasm_stream_state", 1
_LONGEST_LINE = 4 << 20


class Origin(NamedTuple):
    """The input that the keys learned from. A file of history has no partitions."""

    input_topic: str = ""
    input_id: str = ""
    partitions: int = 0


class Saved(NamedTuple):
    partition: int
    record_key: bytes
    record: bytes


def write_state(file: IO[bytes], origin: Origin, entries: Iterable[Saved]) -> None:
    digest = hashlib.sha256()

    def write(fields: Mapping[str, object]) -> None:
        digest.update(line := orjson.dumps(fields))
        file.write(line + b"\n")

    write({_FORMAT_FIELD: _FORMAT, **origin._asdict()})
    for partition, *parts in entries:
        key, record = (base64.b64encode(part).decode() for part in parts)
        write({"partition": partition, "key": key, "record": record})
    write({"sha256": digest.hexdigest()})
    file.flush()


class StateFile:
    """Can be read again and again. Only a reading that comes to its end has checked the digest."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self.name = file, name
        try:
            head = orjson.loads(next(self._lines(), b""))
            if head[_FORMAT_FIELD] > _FORMAT:
                raise ChasmError(f"A newer release wrote {name}. Import it with that release.")
            self.origin = Origin(str(head["input_topic"]), str(head["input_id"]), int(head["partitions"]))
        except (ValueError, TypeError, KeyError):
            raise ChasmError(f"{name} is not a file from `state export` or `detect --save-state`.") from None

    def __iter__(self) -> Iterator[Saved]:
        lines = self._lines()
        digest = hashlib.sha256(next(lines))
        for number, line in enumerate(lines, 2):
            try:
                fields = orjson.loads(line)
                if "sha256" in fields:
                    if fields["sha256"] != digest.hexdigest() or any(lines):
                        raise ChasmError(f"{self.name} is damaged: it is not as it was written.")
                    return
                key, record = (base64.b64decode(fields[name], validate=True) for name in ("key", "record"))
                saved = Saved(int(fields["partition"]), key, record)
            except (ValueError, TypeError, KeyError):
                raise ChasmError(f"{self.name} is damaged: line {number} can't be read.") from None
            digest.update(line)
            yield saved
        raise ChasmError(f"{self.name} is cut short.")

    def _lines(self) -> Iterator[bytes]:
        """Yield the lines, without the marks that an editor or a Windows shell may have added."""
        self._file.seek(0)
        for line in iter(lambda: self._file.readline(_LONGEST_LINE), b""):
            yield line.removeprefix(b"\xef\xbb\xbf").strip()


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the path's place only when it is whole, so that a failure spares the last backup."""
    try:
        if path.exists() and not path.is_file():
            with path.open("wb") as device:
                yield device
            return
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
            with (draft := Path(folder) / path.name).open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        raise ChasmError(f"Can't write {path}: {error.strerror}.") from None


@contextmanager
def streaming() -> Iterator[IO[bytes]]:
    """Stdout, for a process with no disk."""
    try:
        with open(sys.stdout.fileno(), "wb", closefd=False) as stream:
            yield stream
    except OSError as error:
        raise ChasmError(f"Can't write to stdout: {error.strerror}. The export is not whole.") from None


@contextmanager
def spooled(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """A copy on disk, since an import reads its file twice."""
    with ExitStack() as cleanup:
        try:
            copy = cleanup.enter_context(tempfile.TemporaryFile())
            with open(copy.fileno(), "wb", closefd=False) as draft:
                shutil.copyfileobj(stream, draft)
        except OSError as error:
            text = f"Can't keep a copy of stdin: {error.strerror}. Set TMPDIR to a folder with room for it."
            raise ChasmError(text) from None
        yield copy


def save_streams(path: Path, streams: Streams, slots: Mapping[bytes, int], together: bytes = b"") -> None:
    """`together` is the dump of the siblings and baskets."""
    now = time.time()
    facts = records.KeyFacts(0, 0, now, now, 0.0, 0.0, 0)
    entries = (
        Saved(0, records.SNAPSHOT_PREFIX + key, records.write_snapshot(key, facts, streams.dump(slot)))
        for key, slot in slots.items()
    )
    with replacing(Path(path)) as file:
        groups = (Saved(0, key, record) for key, record in write_groups(together) if record)
        write_state(file, Origin(), chain(entries, groups))
