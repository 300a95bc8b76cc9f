"""What `detect` suggests for feeds that need `fill`, and what it does with it."""

import numpy as np

from tests.files.support import detect, text

COUNTING = "--resample", "1m", "--aggregate", "count", "--fill", "zero"
EPOCH = 1_700_000_040


def arrivals(seed, minutes):
    return np.sort(np.random.default_rng(seed).integers(EPOCH, EPOCH + 60 * minutes, 30 * minutes)).tolist()


def test_irregular_rows_get_a_suggestion_and_regular_ones_none():
    amounts = np.random.default_rng(0).lognormal(3, 1, 600).round(2).tolist()
    payments = [[str(time), str(amount)] for time, amount in zip(arrivals(0, 20), amounts, strict=True)]
    detect(text(payments, ["time", "amount"])).says("--resample 10s --aggregate count --fill zero")
    assert "--fill" not in detect(text()).notes


def test_rows_that_are_sent_on_change_get_a_suggestion():
    sent = [(0, 0.0)]
    for step, value in enumerate(np.random.default_rng(0).normal(0, 0.02, 3000).cumsum().round(3).tolist()):
        if abs(value - sent[-1][1]) >= 0.05:
            sent.append((step, value))
    rows = [[str(EPOCH + 60 * step), str(value)] for step, value in sent]
    detect(text(rows, ["time", "bar"])).says(r"--resample \dm --fill hold")


def test_rows_without_numbers_are_counted_and_a_file_sorted_by_key_shows_a_silence():
    lengths = {"north": 600, "south": 600, "west": 500}
    rows = [
        [str(time), shop, "paid"] for shop, minutes in lengths.items() for time in arrivals(minutes, minutes)
    ]
    data = text(rows, ["time", "shop", "status"])
    detect(data, "--key", "shop").says("count the rows with --resample 5m --aggregate count")
    for fields in (), ("--fields", "status"):
        run = detect(data, "--key", "shop", *COUNTING, *fields)
        run.says("sorted by time")
        assert [alarm["key"] for alarm in run.alarms if alarm["severity"] == "critical"] == ["west"]


def test_periods_need_times_and_are_counted():
    period = "--expect", "2024-01-05/2024-01-06"
    detect(text(), *period, "--expect", "2024-01-07/2024-01-08").says(
        "48 observations fell in expected periods"
    )
    run = detect("a,b\n" + "1,2\n3,5\n" * 50, *period)
    assert run.status == 1
    run.says("--expect needs times")
