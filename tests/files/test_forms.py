"""A file as people save it gives the alarms of the clean numbers."""

import bz2
import gzip
import lzma
from datetime import UTC, datetime, timedelta, timezone

import pytest

from chasm_stream.files import source
from tests.feeds.support import essentials, expected_alarms
from tests.files.support import HEADER, TIMES, VALUES, detect, json_lines, rows, text
from tests.files.writers import epoch, parquet, zipped

COMMAS = str.maketrans(".,", ",.")


def quote_all(body):
    return [[f'"{cell}"' for cell in row] for row in body]


FLAT_PARQUET = parquet(time=TIMES, flow=VALUES[:, 0], heat=VALUES[:, 1], note=["ok"] * len(TIMES))
FORMS = {
    "clean": text(),
    "tabs": text(separator="\t"),
    "bars": text(separator="|"),
    "padded": text(separator=" , "),
    "whitespace": text(separator="   ", end=" \n"),
    "whitespace with a space in the time": text(rows("%Y-%m-%d %H:%M:%S"), separator=" "),
    "whitespace with spaces in names": text(header=["time", "flow rate", "oil heat"], separator="   "),
    "fortran's exponents": text(rows(number=lambda x: f"{x:.10E}".replace("E", "D")), separator=" "),
    "compact times": text(rows("%Y%m%d%H%M%S")),
    "compact iso": text(rows("%Y%m%dT%H%M%SZ")),
    "numpy's commented header": "# " + text(separator=" "),
    "quoted": text(quote_all(rows()), quote_all([HEADER])[0]),
    "a line break in a cell": text([[*row, '"a,\n""b"""'] for row in rows()], [*HEADER, "note"]),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(separator="\t", end="\r\n").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "windows-1252": text().encode("cp1252"),
    "windows line ends": text(end="\r\n"),
    "old mac line ends": text(end="\r"),
    "no last line end": text().rstrip(),
    "decimal commas": text(rows(number=lambda x: str(x).translate(COMMAS)), separator=";"),
    "decimal commas and tabs": text(rows(number=lambda x: str(x).translate(COMMAS)), separator="\t"),
    "decimal commas and spaces": text(rows(number=lambda x: str(x).translate(COMMAS)), separator=" "),
    "thousands points": text(rows(number=lambda x: f"{x:,}".translate(COMMAS)), separator=";"),
    "thousands commas": text(quote_all(rows(number="{:,}".format))),
    "thousands spaces": text(rows(number=lambda x: f"{x:,}".replace(",", "\xa0")), separator=";"),
    "units and true minus signs": text(rows(number=lambda x: f"{x} °C".replace("-", "−"))),
    "accountants' negatives": text(rows(number=lambda x: f"({-x})" if x < 0 else str(x))),
    "excel's separator hint": "sep=;\n" + text(separator=";"),
    "title rows": 'Pump "7, hourly\nExported:,2024-05-01\n\n' + text(),
    "padded title rows": "Pump 7,,\nRows,500,\n" + text(),
    "group names and units": ",pump,pump\n" + text([["UTC", "l/min", "°C"], *rows()]),
    "comments": "# made by a logger\n" + text([*rows()[:9], ["# restarted"], *rows()[9:]]),
    "empty rows": "\n" + text([*rows()[:9], [], ["  "], ["", "", ""], *rows()[9:], [], ["", "", ""]]),
    "two exports joined": text(rows()[:9]).encode("utf-8-sig") + text(rows()[9:]).encode("utf-8-sig"),
    "a row of totals": text([*rows(), ["Total", "1", "2"]]),
    "no header": text(header=None),
    "no header and epoch times": text(rows(lambda t: str(epoch(t))), header=None),
    "trailing separator": text(end=",\n"),
    "trailing separator but not in the header": ",".join(HEADER) + "\n" + text(header=None, end=",\n"),
    "row numbers": text([[str(i), *row] for i, row in enumerate(rows())], ["", *HEADER]),
    "r's row names": text([[f'"{i + 1}"', *row] for i, row in enumerate(rows())]),
    "time last": text([[*row[1:], row[0]] for row in rows()], [*HEADER[1:], "when"]),
    "newest first": text(rows()[::-1]),
    "shuffled": text(sorted(rows(), key=lambda row: row[2])),
    "day first": text(rows("%d/%m/%Y %H:%M")),
    "month first": text(rows("%m/%d/%y %I:%M:%S %p")),
    "dotted": text(rows("%d.%m.%Y %H:%M")),
    "year first": text(rows("%Y/%m/%d %H:%M")),
    "month names": text(quote_all(rows("%a, %d %b %Y %H:%M:%S GMT"))),
    "long month names": text(quote_all(rows("%B %d, %Y %H:%M"))),
    "midnight left out": text(rows(lambda t: f"{t:%d-%b-%y %H:%M}".removesuffix(" 00:00"))),
    "date and time apart": text(rows("%Y-%m-%d,%H:%M"), ["date", *HEADER]),
    "offsets": text(
        rows(lambda t: t.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=-5))).isoformat())
    ),
    "epoch milliseconds": text(rows(lambda t: f"{epoch(t)}000")),
    "epoch nanoseconds": text(rows(lambda t: f"{epoch(t)}000000000")),
    "spreadsheet days": text(
        rows(lambda t: str((t - datetime(1899, 12, 30)) / timedelta(1))), ["Date", *HEADER[1:]]
    ),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zip": zipped({"README.txt": "hello", "__MACOSX/._a.csv": "x", "a.csv": text()}),
    "json lines": json_lines(lambda t, a, b: {"ts": t, "values": [a, b]}),
    "flat json lines": json_lines(
        lambda t, a, b: {"when": t, "a.x": a, "more": {"b=": str(b)}, "note": "ok"}
    ),
    "json lines, newest first": "\n".join(
        json_lines(lambda t, *v: {"ts": t, "values": v}).splitlines()[::-1]
    ),
    "json lines with other dates": json_lines(lambda t, a, b: {"at": t.replace("-", "/"), "a": a, "b": b}),
    "json lines in utf-16": json_lines(lambda t, a, b: {"ts": t, "values": [a, b]}).encode("utf-16"),
    "line protocol": "".join(f"pump a={a},b={b} {t}000000000\n" for t, a, b in rows(epoch)),
    "parquet": FLAT_PARQUET,
    "parquet, zipped": zipped({"a.parquet": FLAT_PARQUET}),
    "parquet, nested": parquet(
        meta=[{"at": moment.replace(tzinfo=UTC)} for moment in TIMES], values=VALUES.tolist()
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form(form):
    run = detect(FORMS[form])
    assert essentials(run.alarms) == expected_alarms(VALUES), run.notes
    for alarm in run.alarms:
        assert (alarm["key"], alarm["time"]) == ("pump", f"{TIMES[alarm['index']].isoformat()}Z")
    assert "in 500 observations" in run.notes
    assert ("not used" in run.notes) == (form == "a row of totals")


@pytest.mark.parametrize(
    "data",
    [
        text([row[1:] for row in rows()], HEADER[1:]),
        text([row[1:] for row in rows()], None, " "),
        text([row[1:] for row in rows()], ["0", "1"]),
        text([*(["", *row[1:]] for row in rows()), ["Total", "1", "2"]], ["note", *HEADER[1:]]),
        json_lines(lambda _, a, b: [a, b]),
    ],
    ids=["header", "bare", "numbered header", "totals", "arrays"],
)
def test_forms_without_times(data):
    run = detect(data)
    assert essentials(run.alarms) == expected_alarms(VALUES)
    assert "in 500 observations" in run.notes
    assert run.alarms[0]["time"] is None


def test_a_single_column_with_decimal_commas():
    run = detect(text([[row[2].translate(COMMAS)] for row in rows()], ["heat"]))
    assert essentials(run.alarms) == expected_alarms(VALUES[:, 1:])


@pytest.mark.parametrize("missing", ["", "N/A", "NaN", "null", "-", "#DIV/0!"])
def test_missing_values(missing):
    body, values = rows(), VALUES.copy()
    for row in 0, 120:
        body[row][1], values[row, 0] = missing, float("nan")
    assert essentials(detect(text(body)).alarms) == expected_alarms(values)


def test_other_code_pages_are_read_with_a_warning_or_an_option():
    data = text(header=["время", "поток", "нагрев"]).encode("cp1251")
    guessed, told = detect(data), detect(data, "--encoding", "cp1251")
    assert "the text is not UTF-8" in guessed.notes
    assert "--encoding" in guessed.notes
    assert "channels: поток, нагрев" in told.notes
    assert essentials(guessed.alarms) == essentials(told.alarms) == expected_alarms(VALUES)


def test_an_alarm_names_its_row_of_the_file():
    oldest_first, newest_first = (
        detect("title\n\n" + text(body)).alarms[0] for body in (rows(), rows()[::-1])
    )
    assert oldest_first["source"] == {"file": "pump.csv", "row": 4 + oldest_first["index"]}
    assert newest_first["source"]["row"] == 503 - newest_first["index"]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_encoding_is_told_where_the_text_stops_being_ascii(monkeypatch, encoding):
    monkeypatch.setattr(source, "_CHUNK_BYTES", 400)
    body = [[*row, key] for key in ("Bonn", "Köln") for row in rows()]
    run = detect(text(body, ["time", "flow", "heat", "key"]).encode(encoding))
    assert {alarm["key"] for alarm in run.alarms} == {"Bonn", "Köln"}


def test_opentelemetry_in_protobuf_is_told_the_way_out():
    point = b"\n\x12\x19" + (1_700_000_000 * 10**9).to_bytes(8, "little") + b"!\0\0\0\0\0\0)@"
    metric = b"\x12\x1c\n\x04flow*\x14" + point
    request = b"\n9\n\x17\n\x15\n\thost.name\x12\x08\n\x06pump-1\x12\x1e" + metric
    assert detect(request * 50).says("otlp_json")
