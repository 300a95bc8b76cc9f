"""A large file is streamed, or else refused with the cause. benchmarks/file_limits.py has the full sizes."""

import json
import resource
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from chasm_stream.files.messages import json_reading
from chasm_stream.files.options import Unreadable
from chasm_stream.files.source import open_source
from chasm_stream.files.tables.npy import NumpyTable
from tests.files.support import assert_reads_as_the_clean_table, detect
from tests.files.test_other_writers import parts_of
from tests.files.writers import RECORDS, SHEET, workbook, zipped

CAP = 10**9


def test_a_structured_array_is_read_in_small_batches():
    np.save("a.npy", np.zeros(5000, [("id", "i8"), ("vector", "f4", 1536)]))
    tracemalloc.start()
    with open_source("a.npy") as source:
        count = sum(len(rows.numbers) for rows in NumpyTable(source).batches(False))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 5000
    assert peak < Path("a.npy").stat().st_size / 4


@pytest.mark.parametrize("indent", [None, 1])
def test_a_long_array_is_streamed(monkeypatch, indent):
    monkeypatch.setattr(json_reading, "_LONGEST", 1_100_000)
    assert_reads_as_the_clean_table(json.dumps([r | {"note": "é" * 900} for r in RECORDS], indent=indent))


@pytest.mark.parametrize("size", [1, 7, 50])
def test_items_are_the_same_wherever_the_text_is_cut(monkeypatch, size):
    monkeypatch.setattr(json_reading, "_AHEAD", 1)
    items = [1234.5e-7, "x" * 99 + '"],', {"a": [None, True] * 30}, [], -(10**40), float("-inf")] * 3

    def read(text):
        reader = json_reading.JsonReader(text[i : i + size] for i in range(0, len(text), size))
        return [item for batch in reader.batches() for item in batch]

    text = json.dumps(items, indent=0)
    assert read(f"{text}\n// {'page two ' * 9}\n{text}") == items * 2
    for damaged in text[:-1], text[:-1] + "oops]" + " " * 99:
        with pytest.raises(Unreadable, match="not JSON") as raised:
            read(damaged)
        assert raised.value.row == text.count("\n") + 1


def test_short_arrays_that_follow_each_other_stay_records(monkeypatch):
    monkeypatch.setattr(json_reading, "_AHEAD", 1000)
    arrays = [json.dumps([*record.values()], indent=300) for record in RECORDS]
    assert_reads_as_the_clean_table("\n".join(arrays))


@pytest.mark.parametrize("lines", [0, 3000], ids=["held whole", "streamed"])
def test_a_series_of_one_row_is_read_as_the_others(lines):
    first, last = (json.dumps({"device": "p", "rows": rows}) for rows in (RECORDS[:-1], RECORDS[-1:]))
    blanks = (" " * 999 + "\n") * lines
    assert_reads_as_the_clean_table(f"[\n{first},{blanks}{last}\n]")


def one_large_batch():
    rows = pa.FixedSizeListArray.from_arrays(np.zeros(65_536 * 3072, np.float32), 3072)
    table, options = pa.table({"embedding": rows}), pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(packed := pa.BufferOutputStream(), table.schema, options=options) as writer:
        writer.write_table(table)
    return packed.getvalue().to_pybytes()


def many_styles():
    parts = parts_of(workbook(SHEET[:9]))
    return zipped(
        parts | {"xl/styles.xml": parts["xl/styles.xml"].replace(b"<font>", b"<font/>" * 9**7 + b"<font>")}
    )


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (one_large_batch, "chunksize"),
        (lambda: b'{"data": [' + b"[1.5]," * 10_000_000 + b"[1]]}", "jq -c"),
        (many_styles, "styles.xml must be held whole"),
        (lambda: b"key,x\n" + b"".join(b"k%d,1.5\n" % i for i in range(300_000)), "so many keys"),
    ],
    ids=["feather", "json", "workbook", "keys"],
)
def test_what_does_not_fit_is_refused(write, cause):
    Path("data").write_bytes(write())
    done = subprocess.run(
        [sys.executable, "-m", "chasm_stream", "detect", "data"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP)),
    )
    line = done.stderr.splitlines()[-1]
    assert line.startswith("Error: data")
    assert "memory" in line
    assert cause in line


def test_an_empty_document():
    assert detect("[\n]").status == 1
