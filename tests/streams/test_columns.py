"""`derive` and `watch`, and what a key keeps when its columns change."""

import numpy as np
import pytest

from tests.feeds.support import Feed
from tests.streams.support import Key, blamed, wobble

SPREAD = {"derive": {"spread": "ask - bid"}}


def quotes(seed=0, rows=3000, blows_out=2500):
    rng = np.random.default_rng(seed)
    mid, half = 1.1 + np.cumsum(rng.normal(0, 1e-3, rows)), 5e-5 * np.exp(0.1 * rng.normal(size=rows))
    half[blows_out:] *= 3
    return {"bid": mid - half, "ask": mid + half}


def plant(width, rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    return {f"c{j}": 10 * j + rng.normal(size=rows) for j in range(width)}


def test_a_derived_channel_gives_the_alarms_of_one_that_was_sent():
    book = quotes()
    derived, sent = Key(**SPREAD).send(book), Key().send(book | {"spread": book["ask"] - book["bid"]})
    assert derived.alarms == sent.alarms
    assert blamed(derived.pages(2500, 2520)) == ["spread"]


def test_only_watched_channels_reach_the_detector():
    book = quotes()
    watched = Key(**SPREAD, watch="spread").send(book)
    assert watched.alarms == Key().send({"spread": book["ask"] - book["bid"]}).alarms != []
    assert (watched.describe()["channels"], watched.describe()["dim"]) == (["spread"], 1)


def test_channels_are_derived_after_resampling():
    feed = Feed(resample=10, aggregate="sum", derive="rate=errors / calls", watch="rate")
    counts = [(0, 1, 1), (5, 0, 3), (10, 0, 0), (20, 1, 1)]
    feed.send([{"ts": ts, "values": {"errors": errors, "calls": calls}} for ts, errors, calls in counts])
    assert feed.seen == [(0, [0.25]), (10, [None])]


def test_an_array_has_channels_x0_and_so_on():
    feed = Feed(derive="gap=x1 - x0").send([[1, 5]])
    assert (feed.seen[0][1], feed.streams.channel_names(0)) == ([1, 5, 4], ("x0", "x1", "gap"))


def test_a_key_whose_first_messages_lack_an_input_derives_once_it_has_it():
    feed = Feed(**SPREAD, watch="spread").send([{"values": {"bid": 1}}, {"values": {"bid": 1, "ask": 3}}])
    assert [values for _, values in feed.seen] == [[None], [2]]


def test_each_rule_derives_and_watches_its_own():
    feed = Feed(rules=[{"match": "fx*", **SPREAD, "watch": ["spread"]}])
    feed.send([{"values": {"bid": 1, "ask": 3}}] * 2, [b"fx1", b"other"])
    assert {key: rows[0][1] for key, rows in feed.rows.items()} == {"fx1": [2], "other": [1, 3]}


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (
            {"derive": "a=spread * 2; spread=aks - bid"},
            "derive names 'aks', which is no channel; did you mean 'ask'?",
        ),
        (SPREAD | {"watch": "spred"}, "watch names 'spred', which is no channel; did you mean 'spread'?"),
        (
            {"rules": [{"match": "k", "watch": "mid"}]},
            "watch names 'mid', which is no channel; did you mean 'bid'?",
        ),
        (SPREAD | {"watch": "spread", "direction": "spread=up"}, None),
    ],
)
def test_a_name_that_matches_nothing_is_told(settings, complaint):
    assert Key(**settings).send(quotes(rows=2)).streams.unknown_channel() == complaint


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"derive": "sum=c0 + c1"}),
        ({"derive": "sum=c0 + c1"}, {}),
        ({"derive": "sum=c0 + c1"}, {"derive": "sum=100 * c0"}),
        ({}, {"watch": "c1,c2"}),
        ({"watch": "c2"}, {}),
    ],
)
def test_other_channels_keep_what_they_learned_when_the_settings_change(before, after):
    channels = plant(3)
    channels["c2"][2530:] += 12
    key = Key(**before).send(channels, 2500)
    learned = key.describe()["memory"]["channels"][key.describe()["channels"].index("c2")]
    key.restart(**after)
    assert key.describe()["memory"]["channels"][key.describe()["channels"].index("c2")] == learned
    key.send(channels)
    assert (key.pages(2500, 2530), blamed(key.pages(2530, 2545))) == ([], ["c2"])


def test_a_channel_whose_expression_changes_learns_anew_without_a_page():
    channels = plant(2, 4000)
    key = Key(derive="y=c0 + c1", watch="y").send(channels, 2500).restart(derive="y=50 * c1", watch="y")
    assert key.send(channels).pages(2500) == []


@pytest.mark.parametrize(("width", "settings"), [(129, {}), (128, {}), (300, {}), (31, {"profile": "wide"})])
def test_an_extra_name_does_not_hide_a_fault_of_a_wide_key(width, settings):
    channels = plant(width, 1000)
    channels["c7"][900:] += 30
    key = Key(**settings).send(channels, 900)
    key.send(channels | {"extra": wobble(np.random.default_rng(1), 1000, 0.5)})
    assert blamed(key.pages(900, 920)) == ["c7"]
    assert key.restart(**settings).describe()["dim"] == width + 1


@pytest.mark.parametrize("width", [128, 129])
def test_an_extra_name_alone_is_no_page_of_a_wide_key(width):
    channels = plant(width, 1300)
    key = (
        Key()
        .send(channels, 900)
        .send(channels | {"extra": 500 + wobble(np.random.default_rng(1), 1300, 0.5)})
    )
    assert key.pages(900) == []


def any_settings(rng, names):
    def some(most):
        return rng.choice(names[:5], rng.integers(1, most + 1), replace=False).tolist()

    choices = {
        "derive": {"y": " + ".join(some(2))},
        "watch": [name for name in names if name not in some(1)],
        "given": {name: ["c5", "c6"][: rng.integers(1, 3)] for name in some(2)},
        "limits": {name: {"max": 10 * int(name[1:]) + 8} for name in some(2)},
    }
    return {setting: value for setting, value in choices.items() if rng.random() < 0.5}


@pytest.mark.parametrize(("seed", "width"), list(enumerate([7, 7, 7, 7, 128, 129])))
def test_every_page_ends_however_the_settings_change_during_its_fault(seed, width):
    rng, channels = np.random.default_rng(seed), plant(width, 4400, seed)
    key, changes = Key(accept_after=200), range(700, 3600, 400)
    for row in changes:
        channels[f"c{rng.integers(5)}"][row - 60 : row + 60] += 30
        key.send(channels, row).restart(**any_settings(rng, list(channels)), accept_after=200)
    pages = key.send(channels).pages()
    closed = {alarm[link] for alarm in key.alarms for link in ("ends", "escalates")}
    assert len(pages) >= 3
    assert [page["summary"] for page in pages if page["id"] not in closed] == []
