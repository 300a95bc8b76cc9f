"""The clean table's readings as records and cells, and writers of binary files."""

import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq

from tests.files.support import TIMES, VALUES, rows

NAMES = ("flow", "heat")
RECORDS = [{"time": t, "flow": float(a), "heat": float(b)} for t, a, b in rows()]
SHEET = [[moment, *row] for moment, row in zip(TIMES, VALUES.tolist(), strict=True)]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return packed.getvalue()


def parquet(**columns):
    packed = io.BytesIO()
    pq.write_table(pa.table(columns), packed, row_group_size=100)
    return packed.getvalue()


def epoch(moment):
    return int(moment.replace(tzinfo=UTC).timestamp())


def ms(time):
    return 1000 * epoch(datetime.fromisoformat(time))


def workbook(*sheets):
    book = openpyxl.Workbook(write_only=True)
    for number, sheet in enumerate(sheets):
        page = book.create_sheet(f"page {number}")
        for row in sheet:
            page.append(row)
    book.save(packed := io.BytesIO())
    return packed.getvalue()


def npy(array):
    np.save(packed := io.BytesIO(), array)
    return packed.getvalue()


def rescaled(number, small, large):
    return f"{number / 1000:.7f} {large}" if abs(number) >= 1000 else f"{number} {small}".strip()
