"""Arrow's other layouts, Strict Open XML and NumPy's later headers."""

import io
import re
import zipfile
from datetime import timedelta
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather
import pytest

from tests.files.support import HEADER, TIMES, VALUES, assert_reads_as_the_clean_table, detect
from tests.files.writers import RECORDS, SHEET, npy, workbook, zipped

COUNT = len(TIMES)
TIME_TEXTS = [record["time"] for record in RECORDS]
VIEW = pa.string_view()


def feather(**columns):
    pyarrow.feather.write_feather(pa.table(columns), packed := io.BytesIO(), chunksize=300)
    return packed.getvalue()


def same(value, kind):
    return pa.array([value] * COUNT, kind)


def coded(values):
    return pa.DictionaryArray.from_arrays(pa.array(range(len(values)), pa.uint32()), values)


READINGS = {"flow": VALUES[:, 0], "heat": VALUES[:, 1]}
LAYOUTS = {
    "times as views": {"time": pa.array(TIME_TEXTS, VIEW), **READINGS},
    "times as categories of views": {"time": coded(pa.array(TIME_TEXTS, VIEW)), **READINGS},
    "numbers as views": {"time": TIMES}
    | {n: pa.array(map(str, v.tolist()), VIEW) for n, v in READINGS.items()},
    "runs": {"time": pc.run_end_encode(pa.array(TIMES)), **READINGS},
    "a list view": {"time": TIMES, "v": pa.array(VALUES.tolist(), pa.list_view(pa.float64()))},
    "decimals": {"time": TIMES}
    | {n: pa.array([Decimal(str(x)) for x in v.tolist()], pa.decimal128(12, 4)) for n, v in READINGS.items()},
    "other columns of every kind": {
        "time": TIMES,
        **READINGS,
        "a": same(b"\xff", pa.binary_view()),
        "b": same(["x"], pa.large_list(VIEW)),
        "c": same(["x"], pa.list_(VIEW, 1)),
        "d": same({"name": "x"}, pa.struct([("name", VIEW)])),
        "e": same([{"name": "x"}], pa.list_(pa.struct([("name", VIEW)]))),
        "f": same([("k", "x")], pa.map_(VIEW, VIEW)),
        "g": same(None, pa.null()),
        "h": same([1], pa.list_(pa.timestamp("ns"))),
        "i": same([timedelta(1)], pa.large_list_view(pa.duration("ns"))),
        "j": pc.run_end_encode(same("x", pa.string())),
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_arrow(layout):
    assert_reads_as_the_clean_table(feather(**LAYOUTS[layout]))


@pytest.mark.parametrize(
    "keys", [same("насос", VIEW), coded(same("насос", VIEW))], ids=["text", "categories"]
)
def test_a_key_as_polars_writes_it(keys):
    assert {alarm["key"] for alarm in detect(feather(key=keys, time=TIMES, **READINGS)).alarms} == {"насос"}


def parts_of(book):
    with zipfile.ZipFile(io.BytesIO(book)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_a_strict_workbook():
    book = openpyxl.Workbook(iso_dates=True)
    for row in [HEADER, *SHEET]:
        book.active.append(row)
    book.save(packed := io.BytesIO())
    transitional = rb"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
    parts = {
        name: re.sub(transitional, rb"http://purl.oclc.org/ooxml/\1/", part)
        for name, part in parts_of(packed.getvalue()).items()
    }
    parts["xl/workbook.xml"] = parts["xl/workbook.xml"].replace(
        b"<workbook ", b'<workbook conformance="strict" '
    )
    assert_reads_as_the_clean_table(zipped(parts))


def test_a_workbook_s_links_are_not_read():
    parts = parts_of(workbook([HEADER, *SHEET]))
    relationships = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationship Id="x" Type="{relationships}/externalLink" Target="externalLinks/a.xml"/>'
    use = f'<externalReferences><externalReference xmlns:r="{relationships}" r:id="x"/></externalReferences>'
    for name, before, more in (
        ("_rels/workbook.xml.rels", "</Rel", link),
        ("workbook.xml", "</workbook>", use),
    ):
        parts[f"xl/{name}"] = parts[f"xl/{name}"].replace(before.encode(), (more + before).encode())
    assert_reads_as_the_clean_table(zipped(parts | {"xl/externalLinks/a.xml": "to read this would fail"}))


def test_a_workbook_without_cells_is_refused_with_the_cause():
    parts = parts_of(workbook([HEADER, *SHEET]))
    del parts["xl/worksheets/sheet1.xml"]
    assert detect(zipped(parts)).says("has no sheet of cells")


@pytest.mark.filterwarnings("ignore:Stored array in format")
@pytest.mark.parametrize("names", [("расход", "温度😀"), ("débit", "a\\é")])
def test_numpy_s_field_names(names):
    array = np.array(list(map(tuple, SHEET)), [("at", "M8[s]"), *((name, "f8") for name in names)])
    assert {channel["name"] for channel in detect(npy(array)).alarms[0]["channels"]} == set(names)


def test_numpy_with_a_long_header():
    array = np.ones(20, [(f"channel {i}", "f4") for i in range(1536)])
    assert detect(npy(array), "--fields", "channel 7,channel 1500").says("in 20 observations")
