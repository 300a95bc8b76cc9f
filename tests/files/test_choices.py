from datetime import date, timedelta

import pytest

from tests.feeds.support import essentials, expected_alarms
from tests.files.support import HEADER, VALUES, detect, json_lines, rows, text
from tests.files.writers import epoch


def test_says_what_it_chose_and_left_out():
    more = ["n", "note", "device_id", "fault", "blank", "spare"]
    body = [
        [*row, str(i), f"ok {i}", "17", str(i % 2), "", row[1] * (i > 400)] for i, row in enumerate(rows())
    ]
    run = detect(text(body, HEADER + more))
    assert run.notes.splitlines()[:8] == [
        "time: time (ISO 8601)",
        "channels: flow, température (--fields names others)",
        "left out, as row numbers: n",
        "left out, as text: note",
        "left out, as identifiers: device_id",
        "left out, as flags of 0 and 1: fault",
        "left out, as empty: blank",
        "left out, as often missing: spare",
    ]
    assert essentials(run.alarms) == expected_alarms(VALUES)


def test_points_out_mixed_units_and_text_that_could_be_a_key():
    body = [[*row, f"{i * i % 89}.5°{'CF'[i % 2]}", "ab"[i % 2]] for i, row in enumerate(rows())]
    notes = detect(text(body, [*HEADER, "volume", "s"])).notes
    assert "left out, as numbers in mixed units: volume" in notes
    assert "--key can split them by s" in notes
    assert "channels: flow, température" in notes


def test_a_measurement_with_time_in_its_name_stays_a_channel():
    run = detect(text([row[1:] for row in rows()], ["response_time", "load"]))
    assert "channels: response_time, load" in run.notes


def test_options_name_columns_in_any_case_or_by_number():
    body = [[*row, kind] for row in rows() for kind in ("real", "test")]
    options = "--time", "1", "--fields", "heat=3,FLOW", "--where", "kind=real", "--key", "=p7"
    run = detect(text(body, [*HEADER, "kind"]), *options)
    assert essentials(run.alarms) == expected_alarms(VALUES[:, ::-1])
    assert run.alarms[0]["key"] == "p7"
    assert {channel["name"] for channel in run.alarms[0]["channels"]} == {"heat", "flow"}
    assert "skipped 500 rows, first row 3" in run.notes


@pytest.mark.parametrize("layout", ["interleaved", "one after the other", "newest first", "json"])
def test_finds_the_column_that_tells_streams_apart(layout):
    pairs = [([time, a, b, "east"], [time, b, a, "west"]) for time, a, b in rows()]
    body = [row for pair in pairs for row in pair]
    body = {"one after the other": body[::2] + body[1::2], "newest first": body[::-1]}.get(layout, body)
    data = text(body, [*HEADER, "site"])
    if layout == "json":
        data = json_lines(lambda t, a, b: {"t": t, "a": a, "b": b, "site": "east"})
        data += json_lines(lambda t, a, b: {"t": t, "a": b, "b": a, "site": "west"})
    run = detect(data)
    assert "key: site" in run.notes
    for key, values in ("east", VALUES), ("west", VALUES[:, ::-1]):
        assert essentials(a for a in run.alarms if a["key"] == key) == expected_alarms(values)


def test_assembles_a_long_table_that_is_grouped_by_channel():
    body = [[row[0], name, row[column]] for column, name in ((1, "flow"), (2, "heat")) for row in rows()]
    options = "--channel-from", "sensor", "--channels", "flow,heat", "--fields", "value", "--resample", "1h"
    run = detect(text(body, ["time", "sensor", "value"]), *options)
    assert essentials(run.alarms) == expected_alarms(VALUES[:-1])


def test_a_few_late_or_repeated_rows_are_skipped_as_a_worker_would():
    body = rows()
    run = detect(text([*body[:50], body[49], body[10], *body[50:]]))
    assert "skipped 1 row, first row 52: repeating" in run.notes
    assert "skipped 1 row, first row 53: older" in run.notes
    assert essentials(run.alarms) == expected_alarms(VALUES)


def test_the_order_of_day_and_month_is_settled_by_rows_far_down():
    days = [date(2024, 3, 1) + timedelta(step // 600) for step in range(9000)]
    run = detect(text([[f"{day:%m/%d/%Y}", str(i % 7 / 3)] for i, day in enumerate(days)], ["date", "x"]))
    assert "time: date (month first)" in run.notes


def test_compact_dates():
    days = [date(2024, 1, 1) + timedelta(step) for step in range(500)]
    run = detect(text([[f"{day:%Y%m%d}", *row[1:]] for day, row in zip(days, rows(), strict=True)]))
    assert run.alarms[0]["time"] == f"{days[run.alarms[0]['index']]}T00:00:00Z"


def test_numbers_that_may_be_seconds_or_spreadsheet_days():
    data = text([[str(45292 + i / 24), *row[1:]] for i, row in enumerate(rows())])
    assert detect(data).alarms == detect(text()).alarms
    assert detect(data, "--time-unit", "s").alarms[0]["time"].startswith("1970")
    quarters = text([[str(45292 + i / 4), *row[1:]] for i, row in enumerate(rows())])
    assert detect(quarters).says("Error: .*--time-format spreadsheet or --time-unit s")
    assert detect(quarters, "--time-format", "spreadsheet").alarms[0]["time"].startswith("2024")


def test_a_pattern_reads_any_other_spelling():
    run = detect(text(rows("%Y.%j_%Hh")), "--time-format", "%Y.%j_%Hh")
    assert run.alarms == detect(text()).alarms


def test_says_when_the_data_is_too_short():
    run = detect(text(rows()[:30]))
    assert (run.status, run.alarms) == (0, [])
    assert "too short to arm" in run.notes
    assert "too short" not in detect(text()).notes


@pytest.mark.parametrize("options", [[], ["--fields", "a=1.5,=b"]])
def test_a_column_keeps_a_name_that_has_an_equals_sign(options):
    (alarm, *_) = detect(text(header=["time", "a=1.5", "=b"]), *options).alarms
    assert {channel["name"] for channel in alarm["channels"]} == {"a=1.5", "=b"}


def test_names_cannot_act_on_the_terminal():
    notes = detect(text(header=["time", "\x1b]0;title\x07", "a\u202eb"])).notes
    assert r"channels: \x1b]0;title\x07, a\u202eb" in notes


def test_rows_that_each_hold_one_channel_need_resampling():
    data = "".join(f"m flow={a} {t}000000000\nm heat={b} {t}001000000\n" for t, a, b in rows(epoch))
    assert detect(data).says("--resample 1h")
    indices = [alarm["index"] for alarm in detect(data, "--resample", "1h").alarms]
    assert indices == [alarm["index"] for alarm in detect(text()).alarms]


def test_the_last_line_counts_pages_and_names_what_was_left_out():
    run = detect(text([[*row, str(i % 2), "17"] for i, row in enumerate(rows())], [*HEADER, "fault", "id"]))
    pages = sum(alarm["severity"] == "critical" for alarm in run.alarms)
    others = len(run.alarms) - pages
    assert run.says(f": {pages} pages? and {others} others?; numbers that vary were left out: fault\n$")


def test_numbers_among_words_are_not_left_out_in_silence():
    run = detect(text([[t, a, f"{b} degrees (mean)"] for t, a, b in rows()]))
    assert run.says("were left out: température\n$")
