"""Files that a careless choice would misread in silence. Each is read rightly, or refused with the option."""

import base64
import json
import struct
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.files.support import (
    HEADER,
    TIMES,
    VALUES,
    assert_reads_as_the_clean_table,
    assert_takes_back_its_config,
    detect,
    json_lines,
    rows,
    text,
    timed,
)
from tests.files.writers import NAMES, epoch, parquet


def shifted(hours, spelling="%Y-%m-%d %H:%M"):
    return rows(lambda moment: (moment + timedelta(hours=hours)).strftime(spelling))


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def wrapped(time, a, b):
    payload = json.dumps({"flow": a, "heat": b})
    return {"at": time, "qos": 0, "payloadlen": len(payload), "payload": payload}


READABLE = {
    "an offset in the header": text(shifted(-8), ['"Date Time, GMT-08:00"', *NAMES]),
    "letters in the header": text(shifted(9), ["time_jst", *NAMES]),
    "a zone in the header": text(shifted(5.5), ["time [Asia/Kolkata]", *NAMES]),
    "a zone in a title": "Time zone: America/Denver\n" + text(shifted(-7)),
    "a zone as a unit": text([["UTC+2", "l/min", "°C"], *shifted(2)]),
    "a zone in a column": text([[*row, "EST"] for row in shifted(-5)], [*HEADER, "tz_cd"]),
    "a place in a title": "Made by Acme, Europe/Berlin office\n" + text(),
    "json in a string": json_lines(wrapped),
    "a block of details": "lat,lon,height,timezone\n52.5,13.4,38,Europe/Berlin\n\n" + text(shifted(1)),
    "details that look like data": "made,lat,lon\n2023-05-01,52.5,13.4\n" + text(),
    "blocks and a last column that rows leave out": "Logger\t\nVersion\t2\n***End***\n\nUnit\tV\tA\n"
    + "Step\t1.0\t1.0\n***End***\n"
    + text(header=[*HEADER, "Comment"], separator="\t"),
    "sections": "[Setup]\nchannel,range,filter\n[Data]\n" + text(),
}


@pytest.mark.parametrize("form", READABLE)
def test_form(form):
    assert_reads_as_the_clean_table(READABLE[form])
    assert_takes_back_its_config(READABLE[form])


def test_rows_may_leave_out_an_empty_last_column():
    body = rows()
    body[7].append("checked")
    run = detect("title\n" + text(body, [*HEADER, "Comment"]), "--header-row", "2")
    assert timed(run.alarms) == timed(detect(text()).alarms)
    assert "not used" not in run.notes


@pytest.mark.parametrize(
    "data",
    [
        text(shifted(5.5)),
        text(shifted(5.5, "%Y-%m-%d %H:%M IST")),
        text(shifted(5.5), ["Time (IST)", *NAMES]),
        parquet(time=[t + timedelta(hours=5.5) for t in TIMES], flow=VALUES[:, 0], heat=VALUES[:, 1]),
    ],
    ids=["plain", "letters", "header", "parquet"],
)
def test_a_stated_zone(data):
    assert timed(detect(data, "--time-zone", "Asia/Kolkata").alarms) == timed(detect(text()).alarms)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("minutes", [1, 60])
def test_a_stated_zone_places_the_repeated_hour(minutes, direction):
    start = datetime(2024, 10, 27, 1, tzinfo=UTC) - timedelta(minutes=minutes * 200)
    moments = [start + timedelta(minutes=minutes * i) for i in range(len(VALUES))]

    def table(zone):
        body = [
            [f"{t.astimezone(zone):%Y-%m-%d %H:%M}", *r[1:]] for t, r in zip(moments, rows(), strict=True)
        ]
        return text(body[::direction])

    local = detect(table(ZoneInfo("Europe/Berlin")), "--time-zone", "Europe/Berlin")
    assert timed(local.alarms) == timed(detect(table(UTC)).alarms) != []


def packed(spell):
    return lines(
        {"time": t, "count": i * i % 97, "rssi": -70.5 - i % 9, "data": spell(float(a), float(b))}
        for i, (t, a, b) in enumerate(rows())
    )


def two_series(name, labels):
    return text([[t, label, a, b] for t, a, b in rows() for label in labels], ["time", name, *NAMES])


REFUSED = {
    "shared letters": (text(rows("%Y-%m-%d %H:%M CST")), "--time-zone"),
    "shared letters in the header": (text(header=["Time (CDT)", *NAMES]), "--time-zone"),
    "two zones in the header": (text(header=["MTU (CET/CEST)", *NAMES]), "--time-zone"),
    "local standard time": (text(header=["Date/Time (LST)", *NAMES]), "--time-zone"),
    "an unknown spelling of times": (text(rows("week %W day %w at %H")), "--time"),
    "an uneven epoch": (text(rows(lambda t: str(epoch(t) + t.hour % 5 * 700)), ["seen", *NAMES]), "--time"),
    "a payload in base64": (packed(lambda *v: base64.b64encode(struct.pack("<2f", *v)).decode()), "--fields"),
    "a payload of text": (packed("T={} P={}".format), "--fields"),
    "series that a number tells apart": (two_series("loc", ["11", "14", "19"]), "--key"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_refusal(form):
    data, option = REFUSED[form]
    run = detect(data)
    assert (run.status, run.alarms) == (1, [])
    assert option in run.notes.splitlines()[-1]


def test_an_export_of_items():
    noise = np.random.default_rng(0).integers(10**9, size=(len(VALUES), 2)).tolist()
    run = detect(
        lines(
            {"itemid": 40 + i, "name": NAMES[i], "clock": epoch(t) + i, "ns": ns[i], "value": values[i]}
            for t, values, ns in zip(TIMES, VALUES.tolist(), noise, strict=True)
            for i in range(2)
        )
    )
    assert run.says("time: clock(.|\n)*channels: value ")
    assert run.says("of 2 keys")


def test_kinds_of_message_and_their_symbols_are_all_told_apart():
    def messages(time, a, b):
        for symbol, price in ("AAA", 125), ("BBB", 40):
            yield {"ev": "Q", "sym": symbol, "bid": price + a / 1e4, "ask": price + b / 9, "t": time}
            yield {"ev": "T", "sym": symbol, "last": price + b / 7, "size": abs(a), "t": time + 5}

    run = detect(
        lines(list(messages(epoch(t) * 1000, *v)) for t, v in zip(TIMES, VALUES.tolist(), strict=True))
    )
    assert run.says("time: t (.|\n)*in 2,000 observations of 4 keys")


@pytest.mark.parametrize("before", ["", "a,b\n", text()], ids=["first", "second", "later"])
def test_a_line_that_is_too_long_is_refused_as_such(before):
    assert detect(before + "7" * 17_000_000).says(f"row {before.count(chr(10)) + 1}: the row is over")
