"""History that a file holds twice is skipped, and a clock that was set back is followed."""

from pathlib import Path

import numpy as np
import pytest

from tests.files.support import detect, text

EPOCH, LENGTH = 1_700_000_000, 30_000
HEADER = ["time", "x", "key"]


def history(seed=0, key="pump", rows_a_second=1):
    level = np.random.default_rng(seed).normal(size=LENGTH)
    level[15_000:15_040] += 30
    return [[str(EPOCH + i // rows_a_second), f"{x:.4f}", key] for i, x in enumerate(level)]


def outline(run):
    return [(alarm["key"], alarm["index"], alarm["time"], alarm["d2"]) for alarm in run.alarms]


@pytest.mark.parametrize("options", [[], ["--resample", "2s"], ["--resample", "2s", "--aggregate", "sum"]])
@pytest.mark.parametrize("rows_a_second", [1, 3])
@pytest.mark.parametrize("again", [slice(14_000, 15_200), slice(12_000, 29_000)], ids=["short", "sorted"])
def test_history_from_far_back_is_applied_once(again, rows_a_second, options):
    body = history(rows_a_second=rows_a_second)
    once, twice = (detect(text(rows, HEADER), *options) for rows in (body, body + body[again]))
    assert outline(twice) == outline(once) != []
    assert twice.notes.splitlines()[-1] == once.notes.splitlines()[-1]
    assert twice.says(f"skipped {len(body[again]):,} rows")
    assert "set back" not in twice.notes


def test_one_wild_time_does_not_hide_a_repeat():
    body = history()
    body[100][0] = str(2 * EPOCH)
    assert detect(text(body + body[14_000:15_200], HEADER)).says("in 30,000 observations")


def test_a_clock_that_was_set_back_brings_new_values_and_is_followed():
    run = detect(text(history() + history(seed=1)[14_000:15_200], HEADER))
    assert run.says("set back, and followed, 1 time")


def test_another_key_may_have_the_same_rows():
    assert detect(text(history() + history(key="twin"), HEADER)).says("in 60,000 observations of 2 keys")


def test_late_apply_keeps_repeats():
    body = history()
    assert detect(text(body + body[:900], HEADER), "--late", "apply").says("in 30,900 observations")


def test_rows_that_are_only_counted_may_be_alike():
    Path("shops").write_text(
        text([[str(EPOCH + i), shop] for shop in "ab" for i in range(600)], ["time", "s"])
    )
    run = detect(Path("shops"), "--key", "=all", "--resample", "10s", "--aggregate", "count")
    assert "skipped" not in run.notes
