"""Several files as one input, and a backtest's score against past incidents."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from tests.files.support import HEADER, detect, printed_config, rows, text
from tests.files.writers import workbook

START = datetime(2024, 1, 1)


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


def faulty(seed, start, delay=0):
    """Hourly noise that is far too high for 30 hours."""
    level = np.random.default_rng(seed).normal(size=900)
    level[start : start + 30] += 40
    return text(
        [[f"{START + timedelta(hours=i)}", f"{x:.3f}"] for i, x in enumerate(level, delay)], ["time", "x"]
    )


@pytest.fixture
def score():
    files = Path(write("a.csv", faulty(1, 480))), write("b.csv", faulty(2, 720))
    return lambda labels, *options: detect(*files, "--labels", write("labels", labels), *options)


def test_each_file_gives_the_alarms_that_it_gives_alone():
    late = [*rows()[:50], rows()[20], *rows()[50:]]
    names = write("a.csv", faulty(1, 480)), write("b.csv", text(late))
    together = detect(Path(names[0]), names[1])
    alone = [alarm for name in names for alarm in detect(Path(name)).alarms]
    assert together.alarms == sorted(alone, key=lambda alarm: alarm["time"])
    assert together.says("first row 52 of b.csv")


def test_parts_of_one_stream_are_joined_in_order_of_time():
    first, second = (
        text([[*row, "p"] for row in part], [*HEADER, "key"]) for part in (rows()[:200], rows()[200:])
    )
    (alarm, *_) = detect(Path(write("2.csv", second)), write("1.csv", first)).alarms
    assert alarm["index"] == detect(text()).alarms[0]["index"]
    assert alarm["source"] == {"file": "2.csv", "row": alarm["index"] - 200 + 2}


def test_files_of_one_name_stay_apart():
    run = detect(Path(write("a/x.csv", text())), write("b/x.csv", text()))
    assert {alarm["key"] for alarm in run.alarms} == {"a/x.csv", "b/x.csv"}


def test_one_config_must_suit_every_file():
    assert "température" in printed_config(text(), write("b.csv", text()))
    assert detect(text(), write("b.csv", faulty(1, 9)), "--print-config").says("different settings")


def test_a_file_that_gives_nothing_is_an_error():
    assert detect(text(), write("b.jsonl", '{"values": [true]}\n')).says("b.jsonl: no row could be used")


@pytest.mark.parametrize(
    "labels",
    [
        "key,from,until\na,2024-01-20T22:00Z,2024-01-22T06:00Z\nb,2024-01-15T00:00Z,2024-01-15T09:00Z\n",
        "Key;From;Until;Note\na*;20/01/2024 22:00;22/01/2024 06:00;x\nb;15/01/2024 00:00;15/01/2024 09:00;\n",
        "key,from,until\na,1705788000,1705903200\nb,1705276800,1705309200\n",
        workbook(
            [
                ["key", "from", "until"],
                ["a", datetime(2024, 1, 20, 22), datetime(2024, 1, 22, 6)],
                ["b", datetime(2024, 1, 15), datetime(2024, 1, 15, 9)],
            ]
        ),
    ],
    ids=["iso", "typed", "epoch", "workbook"],
)
def test_the_score(score, labels):
    run = score(labels)
    pages = [alarm for alarm in run.alarms if alarm["severity"] == "critical"]
    assert [page["key"] for page in pages] == ["a", "b"]
    hours = pages[0]["index"] - 478
    assert run.says(f"2024-01-20T22:00:00Z to 2024-01-22T06:00:00Z: paged {hours}h after its start")
    assert run.says("b, 2024-01-15T00:00:00Z to .*: missed")
    assert run.says(f"1 of 2 labelled incidents paged, at the median {hours}h late; 1 other page")


def test_a_page_that_the_budget_holds_back_does_not_count(score):
    write("b.csv", faulty(1, 480, delay=120))  # no rarer than the fault that has used the budget up
    run = score("key,from,until\nb,2024-01-26,2024-01-27\n", "--pages", "1/year", "--incidents", "out")
    last = json.loads(Path("out").read_text().splitlines()[-1])
    assert (last["keys"], last["paged"]) == (["b"], False)
    assert run.says("held back by the budget\n0 of 1 labelled incident paged")


def test_bare_dates_are_whole_days_and_no_key_is_every_key(score):
    assert score("from,until\n2024-01-31,2024-01-31\n").says("1 of 1 labelled incident paged")


def test_labels_that_the_data_cannot_show_are_not_misses(score):
    run = score("key,from,until\nc,2024-01-21,2024-01-22\na,2023-01-21,2023-01-22\n")
    assert run.says("no such key(.|\n)*outside the data(.|\n)*0 of 0 .* 2 more not scored; 2 other pages")


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        ("key,start,end\na,2024-01-21,2024-01-22\n", "row 1: labels need the columns"),
        ("key,from,until\na,2024-01-21,2024-01-22\na,2024-01-23,\n", "row 3: .*the time is missing"),
        ("key,from,until\na,2024-01-21,2024-01-19\n", "row 2: the incident ends before"),
        ("key,from,until\na,soon,2024-01-19\n" + "a,2024-01-21,2024-01-22\n" * 3, "row 2: .*'soon'"),
        ("key,from,until\na,01/02/2024,02/02/2024\n", "row 2: .*--time-format day-first"),
    ],
)
def test_a_wrong_label_is_refused_before_any_work(score, labels, cause):
    run = score(labels)
    assert (run.status, run.alarms) == (1, [])
    assert run.says(f"labels, {cause}")


def test_the_labels_are_not_overwritten(score):
    assert score("from,until\n2024-01-31,2024-01-31\n", "--report", "labels").says(
        "would overwrite the input"
    )


def test_pages_are_grouped_without_a_budget():
    run = detect(Path(write("a.csv", faulty(1, 480))), write("b.csv", faulty(2, 480)), "--incidents", "out")
    assert run.says("1 incident: out")
    assert json.loads(Path("out").read_text().splitlines()[-1])["paged"]


def test_a_basket_joins_files():
    files = Path(write("a.csv", faulty(1, 480))), write("b.csv", faulty(2, 720))
    labels = write("labels", "key,from,until\nboth,2024-01-21,2024-01-21\n")
    run = detect(*files, "--baskets", "both=a+b", "--resample", "1h", "--labels", labels)
    assert {alarm["key"] for alarm in run.alarms} == {"a", "b", "both"}
    assert run.says("1 of 1 labelled incident paged")


def test_a_column_that_a_setting_names_is_never_left_out():
    data = text([[*row, str(i % 2)] for i, row in enumerate(rows())], [*HEADER, "open"])
    assert "open" not in printed_config(data)
    assert "- open" in printed_config(data, "--derive", "used=flow * open")
