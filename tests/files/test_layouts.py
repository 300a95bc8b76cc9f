"""Loggers' tables, JSON documents, workbooks and arrays, which all hold the readings of the clean table."""

import io
import json

import numpy as np
import pyarrow as pa
import pyarrow.feather
import pytest

from tests.feeds.support import essentials, expected_alarms
from tests.files.support import (
    HEADER,
    TIMES,
    VALUES,
    assert_reads_as_the_clean_table,
    assert_takes_back_its_config,
    detect,
    rows,
    text,
)
from tests.files.writers import NAMES, RECORDS, SHEET, epoch, ms, npy, rescaled, workbook, zipped


def arrow(write):
    write(pa.table({"time": TIMES, "flow": VALUES[:, 0], "heat": VALUES[:, 1]}), packed := io.BytesIO())
    return packed.getvalue()


def arrow_stream(table, file):
    with pa.ipc.new_stream(file, table.schema) as writer:
        writer.write_table(table, 77)


BY_COLUMN = {name: [record[name] for record in RECORDS] for name in RECORDS[0]}
LAYOUTS = {
    "a list in the last cell": text([[*row, "[]"] for row in rows()], [*HEADER, "errors"], ";"),
    **{
        f"{small} and {large}": text([[t, rescaled(float(a), small, large), b] for t, a, b in rows()])
        for small, large in [
            ("mV", "V"),
            ("kB/s", "MB/s"),
            ("ms", "s"),
            ("µA", "mA"),
            ("", "K"),
            ("Pa", "kPa"),
        ]
    },
    "a logger's title": '"TOA5","a","b","c","d","e","f","g"\n'
    + text([["TS", "l/s", "C"], ["", "Avg", "Smp"], *rows()]),
    "a logger's title as wide as the table": '"TOA5","a","b"\n' + text([["", "Avg", "Avg"], *rows()]),
    "units with powers": text(rows(number="{} m³/h".format)),
    "two rows of names": text([["unit", "a", "b"], *rows()], ["time", "level", "level"]),
    "an array": json.dumps(RECORDS),
    "an indented array": json.dumps(RECORDS, indent=2),
    "an array with a record a line": "[" + ",\n".join(map(json.dumps, RECORDS)) + "]",
    "indented documents in a row": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "an array in an answer": json.dumps({"ok": True, "schema": {"fields": [{"a": 1}] * 3}, "data": RECORDS}),
    "an array in a fence": f"```json\n// pump\n{json.dumps(RECORDS, indent=1)}\n```\n",
    "an array of arrays": json.dumps([[ms(r["time"]), r["flow"], r["heat"]] for r in RECORDS]),
    "columns as lists": json.dumps({"latitude": 1.5, "units": {"flow": "l"}, "hourly": BY_COLUMN}),
    "pandas' columns": json.dumps({name: {ms(r["time"]): r[name] for r in RECORDS} for name in NAMES}),
    "pandas' index": json.dumps({r["time"]: {name: r[name] for name in NAMES} for r in RECORDS}),
    "pandas' split": json.dumps({"columns": NAMES, "index": BY_COLUMN["time"], "data": VALUES.tolist()}),
    "influxdb's answer": json.dumps(
        {
            "results": [
                {
                    "statement_id": 0,
                    "series": [{"name": "m", "columns": HEADER, "values": rows(number=float)}],
                }
            ]
        }
    ),
    "workbook": workbook([HEADER, *SHEET]),
    "workbook with notes and a title": workbook(
        [["Read me"]], [["Pump 7"], [], [None, *HEADER], *([None, *row] for row in SHEET)]
    ),
    "workbook with date and clock": workbook(
        [["Date", "Time", *NAMES], *([t.date(), t.time(), a, b] for t, a, b in SHEET)]
    ),
    "feather": arrow(pyarrow.feather.write_feather),
    "feather, zipped": zipped({"a.feather": arrow(pyarrow.feather.write_feather)}),
    "an arrow stream": arrow(arrow_stream),
    "npy with an epoch": npy(np.column_stack([list(map(epoch, TIMES)), VALUES])),
    "npy with names": npy(np.array(list(map(tuple, SHEET)), [("at", "M8[s]"), ("a", "f8"), ("b", "f8")])),
}


@pytest.mark.parametrize("form", LAYOUTS)
def test_form(form):
    assert_reads_as_the_clean_table(LAYOUTS[form])


@pytest.mark.parametrize("form", ["mV and V", "two rows of names"])
def test_detect_takes_back_the_config_that_it_printed(form):
    assert_takes_back_its_config(LAYOUTS[form])


def test_series_with_labels_in_one_document():
    series = [
        {
            "metric": {"job": "a", "instance": name},
            "values": [[ms(r["time"]) / 1000, str(r[name])] for r in RECORDS],
        }
        for name in NAMES
    ]
    run = detect(json.dumps({"status": "success", "data": {"resultType": "matrix", "result": series}}))
    assert essentials(a for a in run.alarms if a["key"] == "heat") == expected_alarms(VALUES[:, 1:])


def test_a_sheet_can_be_named():
    book = workbook([HEADER, *SHEET], [HEADER, *SHEET[:30]])
    assert detect(book).says("sheet: page 0; --sheet reads another: page 1")
    assert detect(book, "--sheet", "page 1").says("in 30 observations")
    assert detect(book, "--sheet", "x").says("the sheets are page 0, page 1")
