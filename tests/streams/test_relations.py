"""`given`, `limits` and periods with `accept`, from the settings to the alarms."""

import re

import numpy as np
import pytest

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.relations.roles import Curve, Roles
from chasm_stream.detector.settings import DetectorSettings
from tests.streams.support import MINUTE, START, Key, blamed, row_of, time_of, wobble

GIVEN, PEG = {"given": "power=wind"}, {"limits": "price=0.995.."}


def turbine(seed=0, rows=8000, losses=()):
    rng = np.random.default_rng(seed)
    wind = np.maximum(8 + 2 * wobble(rng, rows, 0.97), 0)
    power = 3000 / (1 + np.exp((9 - wind) / 1.5)) * (1 + 0.04 * wobble(rng, rows, 0.5)) + rng.normal(
        0, 10, rows
    )
    for start, end, share in losses:
        power[start:end] *= 1 - share
    return {"power": power, "wind": wind, "heat": 60 + rng.normal(size=rows)}


def peg(seed=0, rows=3000, dips=()):
    price = 1 + 2e-4 * wobble(np.random.default_rng(seed), rows, 0.9)
    for start, end in dips:
        price[start:end] -= 0.01
    return {"price": price}


def of_limits(pages):
    return [page for page in pages if "limit" in page["summary"]]


@pytest.mark.parametrize("seed", range(3))
def test_a_loss_against_the_curve_is_one_page_that_lasts_until_it_is_over(seed):
    key = Key(**GIVEN).send(turbine(seed, losses=[(6000, 6500, 0.3)]))
    (page,) = key.pages(2000)
    assert 6000 <= row_of(page) < 6040
    assert page["summary"].startswith("power is ")
    assert " is expected at wind " in page["summary"]
    ((row, outcome),) = key.endings(page)
    assert (6500 <= row < 6700, outcome) == (True, "recovered")


def test_a_frequent_outage_never_becomes_usual():
    starts = range(3000, 12_000, 600)
    key = Key(**GIVEN).send(turbine(rows=12_000, losses=[(start, start + 100, 1) for start in starts]))
    assert [len(key.pages(start, start + 100)) for start in starts] == [1] * len(starts)


@pytest.mark.parametrize("wind", [np.nan, 30.0, -9999.0])
def test_a_driver_that_is_missing_or_out_of_range_gives_no_page(wind):
    channels = turbine()
    channels["wind"][[*range(5000, 5100), *range(6000, 7500)]] = wind
    assert Key(**GIVEN).send(channels).pages(4000) == []


def test_a_channel_whose_driver_never_comes_is_judged_by_its_own_past():
    heat = np.random.default_rng(0).normal(size=2000) + 20 * (np.arange(2000) >= 1500)
    key = Key(given="heat=load").send({"heat": heat, "load": np.full(2000, np.nan)})
    assert [row_of(page) // 10 for page in key.pages()] == [150]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", ["stuck", "noisy"])
def test_a_fault_that_crosses_the_curve_is_one_episode(fault, seed):
    channels, noise = turbine(seed), np.random.default_rng(seed).normal(0, 500, 500)
    power = channels["power"]
    power[6000:6500] = power[5999] if fault == "stuck" else power[6000:6500] + noise
    key = Key(**GIVEN).send(channels)
    (page,) = (page for page in key.pages(5000) if not page["escalates"])
    (end,) = (alarm for alarm in key.alarms if alarm["ends"] and row_of(alarm) > 5000)
    assert (row_of(end) >= 6500, end["kind"]) == (True, page["kind"])


def test_two_drivers_explain_what_one_does_not():
    rng = np.random.default_rng(0)
    load, air = wobble(rng, 9000, 0.9), wobble(rng, 9000, 0.9)
    heat = 50 + 4 * load + 4 * air + rng.normal(0, 0.3, 9000) + 3 * (np.arange(9000) >= 8000)
    key = Key(given="heat=load+air").send({"heat": heat, "load": load, "air": air})
    (page,) = key.pages(3000)
    assert 8000 <= row_of(page) < 8030
    assert re.search(" at load .* and air ", page["summary"])


@pytest.mark.parametrize(
    ("settings", "pages"),
    [({"direction": "power=up"}, 0), ({"direction": "down"}, 1), ({"min_change": "power=60%"}, 0)],
)
def test_direction_and_min_change_apply_to_the_difference(settings, pages):
    key = Key(**GIVEN, **settings).send(turbine(losses=[(6000, 6300, 0.3)]))
    assert len(key.pages(5000)) == pages


@pytest.mark.parametrize("seed", range(3))
def test_a_crossed_book_pages_before_anything_is_learned(seed):
    rng = np.random.default_rng(seed)
    mid, half = 1.1 + np.cumsum(rng.normal(0, 1e-4, 700)), 5e-5 * np.exp(0.1 * rng.normal(size=700))
    half[50:60] = -2e-5
    key = Key(derive="spread=ask - bid", limits="spread=0..").send({"bid": mid - half, "ask": mid + half})
    (page,) = key.pages(0, 200)
    assert (row_of(page), blamed([page])) == (50, ["spread"])
    assert [(row < 170, outcome) for row, outcome in key.endings(page)] == [(True, "recovered")]


def test_a_breach_pages_at_the_first_row():
    (page,) = Key(**PEG).send(peg(dips=[(0, 1)]), 50).pages()
    assert (row_of(page), "below its limit of 0.995" in page["summary"]) == (0, True)


@pytest.mark.parametrize("length", ["5m", 6])
def test_each_long_dip_of_a_peg_pages_however_usual_it_is(length):
    days = range(0, 12 * 1440, 1440)
    dips = [dip for day in days for dip in ((day + 180, day + 182), (day + 900, day + 960))]
    key = Key(limits={"price": {"min": 0.995, "for": length}}).send(peg(rows=12 * 1440, dips=dips))
    assert [row_of(page) for page in of_limits(key.pages())] == [day + 905 for day in days]


def test_a_breach_is_never_accepted():
    key = Key(**PEG, accept_after=100).send(peg(rows=6000, dips=[(1000, 5000)]))
    (page,) = key.pages(500, 5000)
    assert [(row >= 5000, outcome) for row, outcome in key.endings(page)] == [(True, "recovered")]


def test_a_reading_that_hovers_at_its_limit_is_one_page():
    channels = peg(rows=4000)
    channels["price"][1000:3000] -= 0.005
    assert len(of_limits(Key(**PEG).send(channels).pages())) == 1


def test_a_period_holds_a_breach_back():
    key = Key(**PEG, expect=f"{time_of(1000)}/{time_of(1100)}").send(peg(dips=[(1010, 1200)]))
    assert [row_of(page) for page in key.pages(500, 1200)] == [1100]


@pytest.mark.parametrize("width", [2, 140])
def test_a_channel_that_is_not_watched_still_has_its_limit(width):
    rng = np.random.default_rng(0)
    channels = {f"c{j}": rng.normal(size=900) for j in range(width)} | peg(rows=900, dips=[(700, 750)])
    channels["price"][500:] += 0.1 * (np.arange(400) < 100)
    key = Key(**PEG, watch=[f"c{j}" for j in range(width)]).send(channels)
    assert [(row_of(page), *blamed([page])) for page in key.pages(400)] == [(700, "price")]


@pytest.mark.parametrize(
    ("before", "after"), [({}, PEG), (PEG, {}), (PEG, {"limits": "price=0.9..1.1/3"}), (PEG, PEG)]
)
def test_a_change_of_limits_restarts_no_key(before, after):
    key = Key(**before).send(peg(), 2500)
    assert key.describe()["armed"]
    assert key.describe() == key.restart(**after).describe()


@pytest.mark.parametrize("after", [{}, {"limits": "price=0.9.."}, {"watch": "other"}])
def test_the_page_of_a_limit_that_is_lifted_ends(after):
    channels = peg(dips=[(1000, 3000)]) | {"other": np.random.default_rng(1).normal(size=3000)}
    key = Key(**PEG, accept_after=500).send(channels, 1200)
    (page,) = key.pages(500)
    assert len(key.restart(**after, accept_after=500).send(channels).endings(page)) == 1


def test_a_new_driver_keeps_what_the_other_channels_have_learned():
    channels = turbine(losses=[(7500, 8000, 0.3)])
    channels["heat"][4030:4200] += 12
    key = Key().send(channels, 4000).restart(**GIVEN).send(channels)
    assert blamed(key.pages(4000)) == ["heat", "power"]
    assert row_of(key.pages(4000)[0]) < 4045


@pytest.mark.parametrize("more", [{"derive": "twice=2 * heat"}, {"limits": "wind=0..99"}])
def test_a_curve_and_its_open_page_outlast_other_changes(more):
    channels = turbine(losses=[(6000, 6500, 0.3)])
    key = Key(**GIVEN).send(channels, 6200).restart(**GIVEN, **more).send(channels)
    (page,) = key.pages(5000)
    assert [(6500 <= row < 6700, outcome) for row, outcome in key.endings(page)] == [(True, "recovered")]


def share(seed, rows=4800, split=4300, fall=4470):
    price = 600 * np.exp(np.cumsum(0.003 * np.random.default_rng(seed).standard_t(5, rows)))
    price[split:] /= 7
    price[fall:] *= 0.85
    return {"close": price}


def accepting(start, end):
    return {"expect": [{"from": time_of(start), "until": time_of(end), "accept": True}]}


@pytest.mark.parametrize("seed", range(3))
def test_an_announced_split_does_not_page_and_a_later_fall_does(seed):
    key = Key(**accepting(4299, 4301)).send(share(seed))
    assert (key.pages(4200, 4470), len(key.pages(4470, 4476))) == ([], 1)


def test_a_split_is_accepted_when_its_period_holds_no_reading():
    key = Key(**accepting(4290, 4295)).send(share(0), 4280).skip(20).send(share(0))
    assert key.pages(4200, 4470) == []


@pytest.mark.parametrize("settings", [{}, {"profile": "wide"}, {"profile": "paper"}])
def test_a_recalibration_is_the_new_usual(settings):
    rng = np.random.default_rng(0)
    channels = {f"c{j}": rng.normal(size=2000) + 30 * (np.arange(2000) >= 1500) * (j < 3) for j in range(16)}
    key = Key(**accepting(1490, 1510), **settings).send(channels, 1511)
    assert not key.describe()["armed"]
    assert key.send(channels).pages(1490, 1600) == []


@pytest.mark.parametrize("ratio", [2, 7, 0.1])
def test_the_volume_of_a_split_is_accepted_too(ratio):
    volume = np.exp(np.random.default_rng(0).normal(10, 0.3, 4800)) * np.where(
        np.arange(4800) < 4300, 1, ratio
    )
    key = Key(**accepting(4299, 4301)).send(share(0) | {"volume": volume})
    assert blamed(key.pages(4200)) == ["close"]


@pytest.mark.parametrize("swing", [0, 5])
def test_an_accepted_offset_does_not_page_hours_later(swing):
    rng, rows = np.random.default_rng(0), np.arange(12_000)
    heat = swing * np.sin(rows * 2 * np.pi / 1440) + rng.normal(0, 0.3, 12_000) + 4 * (rows >= 7000)
    assert Key(**accepting(6990, 7010)).send({"heat": heat}).pages(6900) == []


def test_a_period_before_a_keys_first_row_changes_nothing():
    channels = peg(dips=[(2500, 2600)])
    assert Key(**accepting(-20, -10)).send(channels).alarms == Key().send(channels).alarms != []


@pytest.mark.parametrize("seed", range(3))
def test_alarms_depend_on_neither_batch_cuts_nor_restarts(seed):
    channels = turbine(seed, 5000, [(3000, 3300, 0.5), (4000, 5000, 0.4)])
    settings = GIVEN | accepting(3990, 4010) | {"derive": "both=heat + wind", "limits": "both=..72/2"}
    whole, key = Key(**settings).send(channels), Key(**settings)
    for until in [*np.unique([*np.random.default_rng(seed).integers(1, 5000, 20), 4010, 4011]), 5000]:
        key.send(channels, until).restart(**settings)
    assert (key.alarms, key.state()) == (whole.alarms, whole.state())
    assert {"power", "both"} <= set(blamed(whole.pages()))


def test_the_band_is_traced_and_can_be_read_without_learning():
    channels = turbine(rows=4000)
    key = Key(**GIVEN, limits="heat=..99").send(channels)
    (trace,), state = key.traces, key.state()
    recent = {name: readings[-200:] for name, readings in channels.items()}
    for expected, margin, *_ in trace.bands[0], key.streams.bands_of(key.slot, recent)["power"]:
        assert np.mean(np.abs(recent["power"] - expected[-200:]) < margin[-200:]) > 0.9
        assert np.nanmedian(margin[-200:] / recent["power"]) < 0.3
    assert (trace.limits, key.state()) == ({1: (-np.inf, 99)}, state)


def test_a_driver_adds_at_most_a_kilobyte():
    plain, given = (
        Bank(2, DetectorSettings(), roles) for roles in (Roles(), Roles((Curve(0, 2),), drivers=1))
    )
    assert 0 < given.row_bytes - plain.row_bytes <= 1024


def test_a_detector_takes_drivers_limits_and_periods():
    channels = turbine(losses=[(5000, 5300, 0.3), (7000, 8000, 0.3)])
    channels["heat"][6000:6005] = 100
    rows, times = np.column_stack(list(channels.values())), START + np.arange(8000) * MINUTE
    detector, alarms = Detector(3, given={"x0": "x1"}, limits={2: {"max": 90}}, **accepting(6990, 7010)), []
    for piece in np.array_split(np.arange(8000), 16):
        alarms += detector.update_many(rows[piece], times[piece])
        detector = Detector.from_bytes(detector.to_bytes())
    loss, breach = (alarm for alarm in alarms if alarm.severity == "critical" and alarm.index > 2000)
    assert (loss.index // 100, " is expected at x1 " in loss.summary) == (50, True)
    assert (breach.index, breach.summary.partition(";")[0]) == (6000, "x2 is 100, above its limit of 90")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"given": "a=a"}, "own driver"),
        ({"given": "a=b+c+d"}, "one or two drivers"),
        ({"given": "a"}, "write each as in power=wind"),
        ({"limits": "a=2..1"}, "min is above max"),
        ({"limits": {"a": {"minimum": 1}}}, "write {min"),
        ({"limits": {"a": {"for": 3}}}, "give min, max or both"),
        ({"limits": "a=nan.."}, "not a finite number"),
        ({"limits": "a=0..", "profile": "paper"}, "only applies to profile robust"),
    ],
)
def test_wrong_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Key(**settings)
