"""Every refusal names the file, the row and the cause."""

import gzip
import random
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.feeds.support import essentials, expected_alarms
from tests.files.support import VALUES, detect, json_lines, rows, text
from tests.files.test_forms import FLAT_PARQUET, FORMS
from tests.files.writers import zipped


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("", [], "row 1: the file is empty"),
        (text([]), [], "row 1: there are no rows of data"),
        ("some words\nand more words\n", [], "row 1: no numbers found"),
        (bytes(range(256)) * 9, [], "row 1: this is binary data"),
        ('[\n{"a": 1},\n{"a" 2}\n]', [], "row 3: not JSON"),
        (text([*rows()[:9], ['"oops', "1", "2"], *rows()[9:]]), [], "row 11: a quotation mark"),
        (gzip.compress(text().encode())[:-99], [], r"row \d+: the file is damaged or cut short"),
        (FLAT_PARQUET[:-99], [], "row 1: the Parquet data can't be read"),
        (text().encode("cp1252"), ["--encoding", "utf-8"], "row 1: the text can't be decoded.*--encoding"),
        (
            text(),
            ["--fields", "speed"],
            "row 1: --fields names 'speed', but the columns are time, flow, temp",
        ),
        (text(rows("day %j")), ["--time", "time"], "row 2: 'day 001' in column 'time'.*--time-format"),
        (text(rows("%d/%m/%Y %H:%M")[:200]), [], "row 26: '02/01/2024 00:00'.*--time-format day-first"),
        ('a,b\n12,5\n"1,234",7\n', [], "row 3: '1,234' could have a decimal comma.*--decimal"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", [], "row 1: this looks like a header of 2 names.*4 cells"),
        ("id,note\n1,a\n2,b\n", [], "row 1: no column holds measurements"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("row") else "",
)
def test_a_file_that_cannot_be_read(data, options, message):
    run = detect(data, *options)
    assert run.status == 1
    assert re.match(f"Error: pump.csv, {message}", run.notes.splitlines()[-1])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (Path("absent.csv"), "absent.csv: No such file"),
        (Path(), ".: Is a directory"),
        (
            zipped({"a.csv": "1", "b.csv": "2"}),
            "pump.csv: the archive holds 2 data files, ['a.csv', 'b.csv']",
        ),
        (zipped({"[Content_Types].xml": ""}), "pump.csv: the workbook can't be read"),
        ('{"values": [true]}\n', "pump.csv: no row could be used"),
    ],
    ids=["absent", "folder", "archive", "workbook", "all rows"],
)
def test_refusals_of_the_whole_file(data, message):
    run = detect(data)
    assert run.status == 1
    assert f"Error: {message}" in run.notes


@pytest.mark.parametrize("at", [0, 200])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("2024-01-09T08:30:00,about 5,2", "column 'flow': 'about 5' is not a number"),
        ("2024-01-09T08:30:00,5 kg,2", "column 'flow': '5 kg' is not a number"),
        ("2024-13-45T08:30:00,1,2", "column 'time': '2024-13-45T08:30:00' is neither"),
        (",1,2", "column 'time': the time is missing"),
        ("2024-01-09T08:30:00,1", "it has 2 cells, and the table 3"),
        ("2024-01-09T08:30:00,1,2,3", "it has 4 cells, and the table 3"),
    ],
)
def test_a_bad_row_is_named_and_the_rest_is_used(at, bad, cause):
    run = detect(text([*rows()[:at], [bad], *rows()[at:]]))
    assert f"pump.csv, row {at + 2}: not used: {cause}" in run.notes
    assert (run.status, essentials(run.alarms)) == (0, expected_alarms(VALUES))


@pytest.mark.parametrize("width", [4097, 16_000, 50_000])
def test_a_table_that_is_too_wide_is_refused_on_its_first_rows(width):
    data = text([["1.5"] * width] * 20, [f"c{i}" for i in range(width)])
    # The end is damaged, and a refusal that waited for it would say so.
    cut_short = gzip.compress((data + data * (4_000_000 // len(data))).encode())[:-99]
    assert detect(cut_short).says(f"{width} channels are more than max_channels")
    assert detect(data, "--fields", "c1,c4000").says("in 20 observations")


def test_a_bad_first_row_is_not_taken_for_a_header():
    run = detect(text([[rows()[0][0], "about 5", "2"], *rows()], header=None))
    assert "pump.csv, row 1: not used: column 'column 2': 'about 5' is not a number" in run.notes


def test_bad_json_lines_are_named_up_to_a_point():
    lines = json_lines(lambda _, a, b: [a, b]).splitlines()
    run = detect("\n".join([*lines[:9], "", "[1, 2", *["[1]"] * 20, *lines[9:]]))
    assert "pump.csv, row 11: not used: not JSON" in run.notes
    assert (
        "pump.csv, row 12: not used: the message has an array of 1, but its key has an array of 2"
        in run.notes
    )
    assert "21 rows could not be used; the first 10 are above" in run.notes
    assert essentials(run.alarms) == expected_alarms(VALUES)


def test_a_line_without_the_key_that_the_others_have_is_refused():
    run = detect(json_lines(lambda _, a, b: {"key": "p", "values": [a, b]}) + "[1, 2]")
    assert "pump.csv, row 501: not used: the message has no key" in run.notes


def test_the_option_that_a_refusal_names_settles_it():
    assert "day first" in detect(text(rows("%d/%m/%Y %H:%M")[:200]), "--time-format", "day-first").notes
    assert detect('a,b\n12,5\n"1,234",7\n', "--decimal", ".").status == 0


def test_parquet_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "chasm_stream.files.tables.arrow", None)
    assert "chasm-stream[parquet]" in detect(FLAT_PARQUET).notes


def test_damaged_files_never_give_a_traceback():
    chance = random.Random(0)
    for form in [*FORMS.values()] * 3:
        data = bytearray(
            form[: chance.choice([30, 90, 600])].encode() if isinstance(form, str) else form[:6000]
        )
        for _ in range(chance.randrange(1, 6)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.randrange(9)] = bytes(chance.choices(b',;"\n\t 0.-#e:/\xff[{', k=2))
        run = detect(bytes(data))
        assert run.status == 0 or run.notes.splitlines()[-1].startswith("Error: pump.csv")


def test_a_refusal_does_not_wait_for_numba():
    Path("data").write_text("some words\nand more words\n")
    command = [sys.executable, "-X", "importtime", "-m", "chasm_stream", "detect", "data"]
    shown = subprocess.run(command, capture_output=True, text=True).stderr
    assert "no numbers found" in shown
    assert "numba" not in shown
