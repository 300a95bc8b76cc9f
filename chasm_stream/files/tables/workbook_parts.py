"""Opens a workbook with only the parts that its cells need, whether it is Transitional or Strict Open XML."""

import io
import re
import zipfile
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader

from chasm_stream.files.memory import check_room
from chasm_stream.files.options import Unreadable

WAY_ROUND = "save the sheet as CSV"
_MOST_BYTES = 100_000_000
# How many times its size a part takes in memory: as a tree of XML and its objects, or as a list of texts.
_TREE, _TEXTS = 40, 8
# The two forms differ in their namespaces, which are declared at the start of a part.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_START = 1 << 20


def open_workbook(stream: IO[bytes]) -> Any:
    reader = _Reader(stream, read_only=True, data_only=True, keep_links=False)
    reader.archive = _Archive(stream)
    try:
        reader.read()
    except ValueError as error:
        raise (error.__cause__ or error) from None  # openpyxl's own text names no cause
    return reader.wb


class _Reader(ExcelReader):  # type: ignore[misc]
    def read_strings(self) -> None:
        for part in self.package.Override:
            if part.ContentType.endswith("sharedStrings+xml"):
                self.archive.check_size(part.PartName[1:], _TEXTS)
        super().read_strings()

    def _leave_out(self, *_: Any) -> None:
        pass

    read_properties = read_custom = read_theme = read_chartsheet = _leave_out


class _Archive(zipfile.ZipFile):
    def check_size(self, name: Any, growth: int) -> None:
        if (size := self.getinfo(name).file_size) > _MOST_BYTES:
            raise Unreadable(f"the workbook's {name} is over {_MOST_BYTES // 10**6} MB; {WAY_ROUND}")
        check_room(size * growth, f"the workbook's {name}", WAY_ROUND)

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        self.check_size(name, _TREE)
        return super().read(name, pwd)

    def open(self, name: Any, *arguments: Any, **options: Any) -> IO[bytes]:
        return io.BufferedReader(_Transitional(super().open(name, *arguments, **options)))


class _Transitional(io.RawIOBase):
    def __init__(self, part: IO[bytes]) -> None:
        self._part = part
        self._start = io.BytesIO(
            _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", part.read(_START))
        )

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._part.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._part.close()
        super().close()
