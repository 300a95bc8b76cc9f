import numpy as np
import pytest

from chasm_stream.detector.errors import CorruptSnapshot
from chasm_stream.errors import ChasmError
from chasm_stream.feeds.groups import MOST_SIBLINGS
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.together.gathering import Together, gathered
from tests.feeds.support import EPOCH, Feed
from tests.together.support import YEAR, Gatherer, events_of, table


def steady(keys, start, stop, step=5):
    return [(key, time, 1.0) for time in range(start, stop, step) for key in keys]


def compared(gatherer, key):
    return [time for time, row in gatherer.rows[key] if row["x@siblings"] is not None]


def test_a_basket_has_its_members_channels_and_they_keep_their_own_keys():
    readings = [("a", 1, 1.0), ("b", 2, {"bid": 2.0, "ask": 3.0}), ("other", 3, 9.0), ("a", 12, 4.0)]
    readings += [(key, time, {"a": 5.0, "b": {"bid": 6.0}}[key]) for time in (20, 30, 40, 50) for key in "ab"]
    found = Gatherer(baskets={"both": ["b", "a"]}, allowed_lateness=5).send(readings).rows
    assert found["both"][:3] == [
        (0, {"b.bid": 2, "b.ask": 3, "a": 1}),
        (10, {"b.bid": None, "b.ask": None, "a": 4}),
        (20, {"b.bid": 6, "b.ask": 3, "a": 5}),
    ]
    assert found["a"][:2] == [(0, {"x": 1}), (10, {"x": 4})]
    assert found["other"] == [(3, {"x": 9})]


def test_an_interval_is_closed_by_the_last_member_that_passes_it():
    gatherer = Gatherer(siblings="*").send(steady("abc", 0, 100) + steady("ab", 100, 105))
    assert gatherer.times("a")[-1] == 80
    assert gatherer.send([("c", 100, 1.0)]).times("a")[-1] == 90


def test_a_row_has_the_position_of_its_last_reading():
    gatherer = Gatherer(siblings="*").send(steady("abc", 0, 100))
    assert [position for key, position in gatherer.order if key == b"b"][:3] == [4, 10, 16]


@pytest.mark.parametrize(("lateness", "last"), [(None, 110), (15, 130)])
def test_a_dead_member_holds_the_others_up_for_the_allowance_at_most(lateness, last):
    gatherer = Gatherer(siblings="*", allowed_lateness=lateness).send(
        steady("abcd", 0, 100) + steady("abc", 100, 160)
    )
    assert compared(gatherer, "a") == list(range(0, last + 1, 10))
    assert compared(gatherer, "d") == list(range(0, 100, 10))
    assert gatherer.send(steady("abc", 160, 505)).times("a")[-1] == 490


def test_with_fewer_than_three_there_is_no_comparison():
    gatherer = Gatherer(siblings="*").send(
        steady("abc", 0, 50) + steady("ab", 50, 100) + steady("abc", 100, 200)
    )
    assert gatherer.times("a") == list(range(0, 190, 10))
    assert compared(gatherer, "a") == [*range(0, 50, 10), *range(100, 190, 10)]
    assert set(gatherer.column("a", "x@count")[:5]) == {2}


def test_each_pattern_is_a_group_of_its_own():
    readings = [
        (f"{kind}{k}", time, time * (kind == "a") + 1.0)
        for time in range(0, 100, 10)
        for kind in "ab"
        for k in range(3)
    ]
    gatherer = Gatherer(siblings="a*,b*").send(readings)
    assert gatherer.column("a0", "x@siblings") == pytest.approx(np.arange(0, 90, 10) + 1)
    assert gatherer.column("b0", "x@siblings") == pytest.approx(np.ones(9))


@pytest.mark.parametrize("error", [3600, 50 * YEAR, -YEAR])
@pytest.mark.parametrize("burst", [1, 3, 40])
def test_one_wrong_clock_takes_nothing_from_the_others(error, burst):
    wrong = [("d", 100 + error + 5 * step, 1.0) for step in range(burst)]
    gatherer = Gatherer(siblings="*").send(steady("abcd", 0, 105) + wrong + steady("abcd", 105, 600))
    assert compared(gatherer, "a") == list(range(0, 590, 10))
    assert compared(gatherer, "d")[-20:] == list(range(390, 590, 10))


@pytest.mark.parametrize("error", [YEAR, -3600])
def test_a_member_whose_clock_stays_wrong_gets_rows_without_a_reference(error):
    readings = [(key, time + error * (key == "d"), x) for key, time, x in steady("abcd", 0, 2000)]
    gatherer = Gatherer(siblings="*").send(readings[:800])
    size = len(gatherer.together.dump())
    gatherer.send(readings[800:])
    assert compared(gatherer, "a")[:190] == list(range(0, 1900, 10))
    assert (len(gatherer.times("d")), compared(gatherer, "d")) == (199, [])
    assert gatherer.late == (199 if error < 0 else 0)
    assert len(gatherer.together.dump()) < size + 100


def test_a_reading_that_comes_after_its_interval_was_closed_is_counted():
    gatherer = Gatherer(siblings="*").send(steady("abcd", 0, 95) + steady("abc", 95, 200) + [("d", 96, 7.0)])
    assert [skip.reason for skip in gatherer.skips] == ["late"]


def test_a_silent_member_is_filled_and_compared():
    settings = {"aggregate": "count", "fill": "zero"}
    gatherer = Gatherer(siblings="*", **settings).send(steady("abcd", 0, 1000) + steady("abc", 1000, 1300))
    assert gatherer.rows["d"][105] == (
        1050,
        {"x": 0, "x@siblings": pytest.approx(2, rel=0.1), "x@return": None, "x@count": 3},
    )


def test_a_value_that_is_only_kept_is_not_compared():
    readings = [
        (key, time, {"x": 1.0, "y": 2.0 if time % 20 else np.nan})
        for key, time, _ in steady("abc", 10, 100, 10)
    ]
    gatherer = Gatherer(siblings="*").send(readings)
    assert gatherer.column("a", "y")[:2].tolist() == [2, 2]
    assert np.isnan(gatherer.column("a", "y@siblings")[:2]).tolist() == [False, True]


def random_readings(rng, count=1500, disorder=(0, -15, -400, 5000, YEAR)):
    keys = list("abcdefg"[: rng.integers(4, 8)])
    times = np.cumsum(rng.exponential(1, count) + 400 * (rng.random(count) < 0.003))
    times += rng.choice(disorder, count, p=[0.96, *[0.04 / (len(disorder) - 1)] * (len(disorder) - 1)])
    return [
        (
            key,
            time,
            {"x": 5 + rng.normal()}
            | ({"y": rng.normal()} if key < "d" and i > 300 * keys.index(key) else {}),
        )
        for i, (key, time) in enumerate(zip(rng.choice(keys, count).tolist(), times.tolist(), strict=True))
        if i // 200 % len(keys) != keys.index(key)
    ]


def random_settings(seed):
    rules = [{"match": "f", "resample": 3}, {"match": "b", "aggregate": "max"}] * (seed % 2)
    filling = {
        "aggregate": ("last", "sum", "mean")[seed % 3],
        "fill": ("none", "zero", "none", "hold")[seed % 4],
    }
    return {
        "siblings": "[a-f]",
        "baskets": {"pair": ["a", "c"], "trio": ["c", "b", "g"]},
        "rules": rules,
        **filling,
    }


@pytest.mark.parametrize("seed", range(12))
def test_results_depend_neither_on_batches_nor_on_saving(seed):
    rng = np.random.default_rng(seed)
    readings = random_readings(rng)
    whole, cut = Gatherer(**random_settings(seed)).send(readings), Gatherer(**random_settings(seed))
    for piece in np.array_split(np.arange(len(readings)), np.sort(rng.integers(0, len(readings), 25))):
        cut.send([readings[i] for i in piece]).restart()
    assert len(whole.rows["pair"]) > 50
    assert (cut.rows, cut.order, cut.skips, cut.late) == (whole.rows, whole.order, whole.skips, whole.late)
    assert cut.together.dump() == whole.together.dump()


@pytest.mark.parametrize("seed", range(4))
def test_results_do_not_depend_on_the_order_between_keys(seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((300, 6)) < 0.1, np.nan, 10 + rng.normal(size=(300, 6)))
    readings, delays = (
        table(values),
        dict(zip([f"k{k}" for k in range(6)], rng.uniform(0, 9, 6), strict=True)),
    )
    settings = {"siblings": "k*", "baskets": {"pair": ["k1", "k2"]}}
    ordered = Gatherer(**settings).send(readings)
    shuffled = Gatherer(**settings).send(sorted(readings, key=lambda its: its[1] + 2 * delays[its[0]]))
    assert {key: rows[:240] for key, rows in shuffled.rows.items()} == {
        key: rows[:240] for key, rows in ordered.rows.items()
    }


@pytest.mark.parametrize("aggregate", ["last", "mean", "sum", "min"])
def test_a_member_is_resampled_like_any_key(aggregate):
    readings = [
        (key, round(time), {"x": its["x"]})
        for key, time, its in random_readings(np.random.default_rng(0), disorder=(0, 0))
    ]
    member = Gatherer(siblings="*", aggregate=aggregate).send(readings).rows["a"]
    own = [{"ts": EPOCH + time, "values": [its["x"]]} for key, time, its in readings if key == "a"]
    plain = [
        (time - EPOCH, values[0]) for time, values in Feed(resample=10, aggregate=aggregate).send(own).seen
    ]
    assert [(time, row["x"]) for time, row in member][: len(plain)] == plain


def test_new_settings_keep_what_still_fits():
    values = np.outer(np.arange(1, 201), [1, 10, 100, 1000])
    readings = table(values)
    whole, changed = Gatherer(siblings="k*").send(readings), Gatherer(siblings="k*").send(readings[:400])
    changed.restart(siblings="other*,k*", baskets={"pair": ["k0", "k1"]}).send(readings[400:])
    assert changed.rows["k2"] == whole.rows["k2"]
    assert changed.times("pair")[0] == 990
    changed.restart(siblings="k*", aggregate="mean").send(
        [(key, time + 2000, x) for key, time, x in readings]
    )
    assert 1990 not in changed.times("k2")


def test_damaged_state_is_refused():
    gatherer = Gatherer(siblings="*").send(steady("abc", 0, 100))
    saved = gatherer.together.dump()
    for damaged in (saved[:5], saved[:-1], saved[:99] + b"?" + saved[100:]):
        with pytest.raises(CorruptSnapshot):
            Together(*gatherer.settings, damaged)


def test_a_group_past_its_limit_is_refused_and_makes_room_when_members_have_gone():
    crowd = [(f"k{k}", 0, 1.0) for k in range(MOST_SIBLINGS + 1)]
    gatherer = Gatherer(siblings="k*").send(crowd)
    assert [(its.position, its.detail) for its in gatherer.rejects] == [
        (MOST_SIBLINGS, "more than 20,000 keys match siblings 'k*'; make several groups")
    ]
    with pytest.raises(ChasmError, match="more than 20,000 keys"):
        list(gathered([events_of(crowd)], *gatherer.settings))
    gatherer.send(steady(["k0", "k1"], 20_000, 20_100)).send(steady(["k0", "k1", "knew"], 20_100, 20_200))
    assert compared(gatherer, "knew")[0] == 20_100


@pytest.mark.parametrize(
    ("reading", "cause"),
    [
        (("pair", 0, 1.0), "is a key and a basket"),
        (("a", 0, dict.fromkeys(map(str, range(257)), 1.0)), "256 channels"),
    ],
)
def test_an_event_that_fits_no_group_is_rejected(reading, cause):
    gatherer = Gatherer(baskets={"pair": ["a", "b"]}).send([reading, *steady("ab", 0, 100)])
    assert [(its.position, cause in its.detail) for its in gatherer.rejects] == [(0, True)]
    assert gatherer.times("pair") == list(range(0, 90, 10))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"siblings": "k*"}, "siblings needs resample"),
        ({"baskets": {"p": ["a", "b"]}}, "needs resample"),
        ({"resample": 1, "baskets": {"p": ["a"]}}, "2 to 1,000 members"),
        ({"resample": 1, "baskets": {"p": ["a", "a"]}}, "twice"),
        ({"resample": 1, "baskets": {"p": ["a", "b"], "a": ["b", "c"]}}, "both a basket and a member"),
        (
            {"resample": 1, "baskets": {"p": ["a", "b"]}, "rules": [{"match": "a", "resample": 2}]},
            "same resample",
        ),
    ],
)
def test_settings_that_make_no_group_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        FeedSettings(**settings)


def test_rules_can_give_groups_their_interval():
    rules = [{"match": "[abc]", "resample": 10, "siblings": "*"}, {"match": "pair", "late": "apply"}]
    gatherer = Gatherer(resample=None, baskets={"pair": ["a", "b"]}, rules=rules).send(steady("abcd", 0, 100))
    assert compared(gatherer, "a") == gatherer.times("pair") == list(range(0, 90, 10))
    assert gatherer.times("d") == list(range(0, 100, 5))


def test_a_file_is_told_of_members_that_it_lacks_and_of_late_ones():
    readings = [(key, time - 3600 * (key == "c"), x) for key, time, x in steady("abc", 0, 200)]
    settings, notes = Gatherer(siblings="[a-c],x*", baskets={"pair": ["a", "z"]}).settings, []
    list(gathered([events_of(readings)], *settings, say=notes.append))
    assert notes == [
        "19 of the members' intervals came too late to compare; see --allowed-lateness",
        "basket 'pair' lists 'z', but no row has that key",
        "siblings 'x*' needs 3 keys to compare, but matches 0",
    ]
