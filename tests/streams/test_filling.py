import numpy as np
import pytest

from chasm_stream.feeds.settings import FeedSettings
from tests.feeds.support import EPOCH, Feed

COUNTING = {"resample": 10, "aggregate": "count", "fill": "zero"}
YEAR = 365 * 86_400


def send(feed, events):
    """Events are (key, seconds after EPOCH), and perhaps a value."""
    values = [{"ts": EPOCH + time, "values": value or [1]} for _, time, *value in events]
    return feed.send(values, [key.encode() for key, *_ in events])


def rows(feed, key="k"):
    return [(round(time - EPOCH), *values) for time, values in feed.rows[key]]


def steady(keys, start, stop, step=5):
    return [(key, time) for time in range(start, stop, step) for key in keys]


@pytest.mark.parametrize(
    ("aggregate", "fill", "expected"),
    [
        ("count", "none", [(0, 4), (30, 1)]),
        ("count", "zero", [(0, 4), (10, 0), (20, 0), (30, 1)]),
        ("sum", "zero", [(0, 13), (10, 0), (20, 0), (30, 7)]),
        ("sum", "hold", [(0, 13), (10, 13), (20, 13), (30, 7)]),
        ("min", "hold", [(0, 1), (10, 3), (20, 3), (30, 7)]),
        ("max", "zero", [(0, 6), (10, 0), (20, 0), (30, 7)]),
        ("last", "hold", [(0, 3), (10, 3), (20, 3), (30, 7)]),
    ],
)
def test_aggregates_take_twins_and_disorder_within_an_interval(aggregate, fill, expected):
    events = [("k", *each) for each in ((2, 1), (5, 3), (5, 3), (4, 6), (31, 7), (40, 0.5))]
    assert rows(send(Feed(resample=10, aggregate=aggregate, fill=fill), events)) == expected


@pytest.mark.parametrize("copies", [1, 20])
def test_counting_needs_no_number(copies):
    messages = [{"ts": time, "level": level} for time, level in ((1, "warn"), (2, "error"), (3, "error"))]
    messages = [*messages * copies, {"ts": 10, "level": "warn"}]
    assert Feed(**COUNTING, missing="1").send(messages).seen == [(0, [3 * copies])]
    assert Feed(**COUNTING, fields="level").send(messages).seen == [(0, [3 * copies])]
    by_level = Feed(**COUNTING, channel_from="level", channels="error,warn,fatal").send(messages)
    assert by_level.seen == [(0, [2 * copies, copies, 0])]
    ruled = Feed(rules=[{"match": "k", **COUNTING}]).send(messages)
    assert ruled.seen == [(0, [3 * copies])]


@pytest.mark.parametrize("setting", [{"fill": "zero"}, {"aggregate": "sum"}])
def test_they_need_an_interval(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} needs resample"):
        FeedSettings(**setting)


@pytest.mark.parametrize("others", ["a", "ab", "abcdefghijklmnopqrstuvwxyz"])
@pytest.mark.parametrize(("lateness", "last"), [(None, 260), (100, 190)])
def test_the_partition_closes_a_silent_key_after_the_allowance(others, lateness, last):
    events = steady("K" + others, 0, 100) + steady(others, 100, 305)
    found = rows(send(Feed(**COUNTING, allowed_lateness=lateness), events), "K")
    assert found == [(time, 2 * (time < 100)) for time in range(0, last + 1, 10)]


def test_a_key_that_falls_silent_pages():
    rng = np.random.default_rng(0)
    events = [(key, int(t)) for key in "abk" for t in rng.integers(0, 6000, 12_000) if key != "k" or t < 5000]
    feed = send(Feed(**COUNTING), sorted(events, key=lambda event: event[1]))
    (page,) = [alarm for alarm in feed.alarms if alarm["severity"] == "critical"]
    assert page["key"] == "k"
    assert 500 <= page["index"] < 510
    assert page["channels"][0]["after"] == 0


@pytest.mark.parametrize("burst", [1, 3, 40])
@pytest.mark.parametrize("error", [86_400, 50 * YEAR, -YEAR])
@pytest.mark.parametrize("others", ["a", "abc"])
def test_one_wrong_clock_closes_nothing_of_the_others(others, error, burst):
    wrong = [("k", 100 + error + step) for step in range(burst)]
    before, after = steady("k" + others, 0, 105), steady("k" + others, 105, 300)
    feed, right = send(Feed(**COUNTING), before + wrong + after), send(Feed(**COUNTING), before + after)
    assert [rows(feed, key) for key in others] == [rows(right, key) for key in others]
    assert len(rows(feed)) < 1100
    if burst < 10:
        assert [time for time, _ in rows(feed)] == [time for time, _ in rows(right)]


@pytest.mark.parametrize("pace", [1, 1000])
def test_a_clock_that_stays_wrong_closes_nothing_and_makes_few_rows(pace):
    events = steady("kab", 0, 100)
    events += [(key, time + (key == "k") * (YEAR + time * pace)) for key, time in steady("kab", 100, 2000)]
    feed = send(Feed(**COUNTING), events)
    assert rows(feed, "a") == [(time, 2) for time in range(0, 1990, 10)]
    assert len(rows(feed)) <= 200


def test_the_time_comes_back_after_wrong_clocks_have_agreed():
    wrong = [(key, YEAR) for key in "xy" * 8]
    events = steady("kab", 0, 100) + wrong + steady("kab", 100, 3000) + steady("ab", 3000, 3200)
    assert rows(send(Feed(**COUNTING), events))[-3:] == [(3130, 0), (3140, 0), (3150, 0)]


def test_a_key_that_always_lags_is_not_taken_for_silent():
    events = [(key, time - 3600 * (key == "k")) for key, time in steady("abk", 0, 500)]
    feed = send(Feed(**COUNTING), events)
    assert rows(feed) == [(time - 3600, 2) for time in range(0, 490, 10)]
    assert not feed.skips
    assert not feed.clock_resets


def test_a_backlog_that_comes_after_the_allowance_is_applied_and_reported():
    backlog = steady("k", 100, 300)
    feed = send(Feed(**COUNTING), steady("kab", 0, 100) + steady("ab", 100, 300) + backlog + [("k", 300)])
    assert sum(count for _, count in rows(feed)) == 20 + len(backlog)
    assert (feed.skips, feed.clock_resets, feed.gaps) == ([], [b"k"], 1)


def test_a_pause_beyond_max_gap_is_a_gap():
    feed = send(Feed(**COUNTING, max_gap=50), [("k", time) for time in (0, 30, 200, 210)])
    assert (rows(feed), feed.gaps) == ([(0, 1), (10, 0), (20, 0), (30, 1), (200, 1)], 1)


def test_a_key_that_has_gone_is_filled_only_so_far():
    events = steady("kab", 0, 100) + steady("ab", 100, 120_000, 20)
    assert len(rows(send(Feed(**COUNTING), events))) == 10_009


@pytest.mark.parametrize("seed", range(8))
def test_results_depend_neither_on_batches_nor_on_saving(seed):
    rng = np.random.default_rng(seed)
    count, keys = 1500, list("abcde"[: rng.integers(2, 6)])
    times = np.cumsum(rng.exponential(2, count) + 400 * (rng.random(count) < 0.005))
    times += rng.choice([0, -40, 5000, YEAR, -YEAR], count, p=[0.96, 0.025, 0.005, 0.005, 0.005])
    events = [
        (key, round(time), *rng.normal(size=1 + (key == "b")).tolist())
        for i, (key, time) in enumerate(zip(rng.choice(keys, count).tolist(), times.tolist(), strict=True))
        if i // 200 % len(keys) != keys.index(key)
    ]
    rules = [{"match": "c", "resample": 3, "fill": "hold"}, {"match": "d", "fill": None}] * (seed % 2)
    settings = {"resample": 10, "aggregate": ("sum", "max", "mean")[seed % 3], "fill": "zero", "rules": rules}
    whole, cut = send(Feed(**settings), events), Feed(**settings)
    for piece in np.array_split(np.arange(len(events)), np.sort(rng.integers(0, len(events), 25))):
        send(cut, [events[i] for i in piece]).restart()
    assert (cut.rows, cut.alarms, cut.skips, cut.state()) == (
        whole.rows,
        whole.alarms,
        whole.skips,
        whole.state(),
    )


def without_edges(found):
    return {count for _, count in found[1:]}


@pytest.mark.parametrize("keys", ["k", "ka", "kabcdefghijlmnopqrstuvwxyz"])
@pytest.mark.parametrize("ahead", [400, 3600, 4 * 86_400])
def test_one_message_from_the_future_makes_no_low_count(keys, ahead):
    events = [*steady(keys, 0, 1230), ("k", 1230 + ahead), *steady(keys, 1230, 3000)]
    feed = send(Feed(**COUNTING | {"resample": 60}), events)
    assert all(min(without_edges(rows(feed, key))) == 12 for key in keys)
    assert len(rows(feed)) >= 47


@pytest.mark.parametrize("keys", ["k", "ka", "kabcdefghijlmnopqrstuvwxyz"])
@pytest.mark.parametrize("pause", [900, 3 * 3600, 4 * 86_400])
def test_an_outage_of_the_whole_feed_is_a_gap(keys, pause):
    feed = send(
        Feed(**COUNTING | {"resample": 60}), steady(keys, 0, 1230) + steady(keys, 1230 + pause, 3000 + pause)
    )
    assert all(without_edges(rows(feed, key)) == {12} for key in keys)
    assert (feed.gaps, len(rows(feed))) == (len(keys), 49)


def test_a_key_that_does_not_come_back_after_an_outage_is_filled_from_then_on():
    feed = send(Feed(**COUNTING), steady("kab", 0, 100) + steady("ab", 5000, 5200))
    assert [row for row in rows(feed) if row[0] >= 100] == [(time, 0) for time in range(5010, 5160, 10)]


def test_a_lone_key_that_sends_in_bursts_soon_has_its_pauses_filled():
    events = [("k", 3600 * hour + second + 40) for hour in range(10) for second in range(0, 90, 3)]
    found = rows(send(Feed(**COUNTING | {"resample": 60}), events))
    assert [time for time, _ in found if time >= 3 * 3600] == list(range(3 * 3600 + 40, 9 * 3600 + 41, 60))


def test_a_value_holds_through_a_pause_when_each_keys_history_comes_whole():
    spans = (0, 300), (3900, 6000)
    feed = send(
        Feed(resample=10, fill="hold"),
        [each for key in "ab" for span in spans for each in steady(key, *span)],
    )
    assert [sum(300 <= time < 3900 for time, _ in rows(feed, key)) for key in "ab"] == [360, 360]


@pytest.mark.parametrize(("keys", "held"), [("k", 360), ("kab", 0)])
def test_a_value_holds_through_a_pause_of_a_lone_key_but_not_of_a_whole_fleet(keys, held):
    feed = send(Feed(resample=10, fill="hold"), steady(keys, 0, 300) + steady(keys, 3900, 4200))
    assert [sum(300 <= time < 3900 for time, _ in rows(feed, key)) for key in keys] == [held] * len(keys)
