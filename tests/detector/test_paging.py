"""A key pages for what it has not shown before, once, and not for its routine."""

import copy
from collections import Counter
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from benchmarks.paging import routines
from benchmarks.paging.routines import DAY, clock, noise, pages
from chasm_stream import Detector

SEED = 21


def rng(*more):
    return np.random.default_rng([SEED, *more])


def indices(alarms):
    return [alarm.index for alarm in alarms]


def on_and_off(rows, spell=600):
    return routines.machine(rng(), 1.0 * (np.arange(rows) // spell % 2)).values


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("name", routines.ROUTINES)
def test_a_routine_seldom_pages_once_it_is_learned(name, timed):
    """An angle is a random walk, whose first wraps are jumps like no others, and may come late."""
    values = routines.ROUTINES[name](rng(timed), 40_000).values
    learned = 12_000 if "angle" in name else 5000
    assert sum(alarm.index >= learned for alarm in pages(values, timed)) <= 2


@pytest.mark.parametrize("state", [0, 1])
@pytest.mark.parametrize("fault", routines.FAULTS)
def test_a_fault_in_either_state_is_one_page(fault, state):
    start = 7400 + 600 * state
    values = on_and_off(start + 400)
    values[start : start + 300, 0] = routines.FAULTS[fault](values[start : start + 300, 0], rng())
    (page,) = (alarm for alarm in pages(values) if alarm.index > 5000)
    assert start <= page.index < start + 300


@pytest.mark.parametrize("state", [0, 1])
def test_a_shift_of_five_deviations_within_a_state_nearly_always_pages(state):
    start, paged = 7400 + 600 * state, 0
    for seed in range(20):
        values = routines.machine(rng(seed), 1.0 * (np.arange(start + 400) // 600 % 2)).values
        values[start : start + 300, 0] = routines.FAULTS["shifts"](values[start : start + 300, 0], rng(seed))
        paged += any(alarm.index >= start for alarm in pages(values))
    assert paged >= 19


def test_switches_are_still_written_as_info_with_a_lower_rarity():
    alarms = [alarm for alarm in Detector(3).update_many(on_and_off(9000)) if alarm.index > 5000]
    assert len(alarms) >= 6
    assert {alarm.severity for alarm in alarms} == {"info"}
    assert all(0 < alarm.rarity < 12_000 for alarm in alarms)


def test_a_machine_that_comes_back_on_differently_pages_within_its_grace_period():
    values = on_and_off(8200)
    values[7800:, 0] -= 15
    *_, switch, page = Detector(3).update_many(values[:7990])
    assert (switch.severity, page.severity, page.follows) == ("info", "critical", switch.index)
    assert page.channels[0].position == 0
    assert page.rarity >= 12_000


@pytest.mark.parametrize("kind", ["drift", "noise"])
def test_wear_pages_once_before_it_is_complete(kind):
    (page,) = pages(routines.worn(rng(), kind), arl0=1e9)
    assert page.index > 5000
    assert page.channels[0].position == 0


@pytest.mark.parametrize("timed", [True, False])
def test_a_daily_cycle_that_stops_pages_within_two_cycles(timed):
    (page,) = pages(routines.stopped_cycle(rng()), timed, arl0=1e9)
    assert page.index >= 20 * DAY


def test_a_daily_job_that_is_missed_pages_but_one_that_follows_summer_time_does_not():
    values = routines.daily_job(rng(), 22 * DAY).values
    missed, moved = values.copy(), values.copy()
    missed[21 * DAY :] = 10 + noise(rng(1), DAY)
    moved[20 * DAY :] = np.roll(values[20 * DAY :], -12, axis=0)
    assert [alarm.index // DAY for alarm in pages(missed) if alarm.index > 4 * DAY] == [21]
    assert [alarm for alarm in pages(moved) if alarm.index > 4 * DAY] == []


def test_a_machine_that_runs_on_a_sunday_pages():
    speed = routines.office(rng(), 42 * DAY).states
    speed[41 * DAY :] = speed[:DAY]
    days = [alarm.index // DAY for alarm in pages(routines.machine(rng(), speed).values)]
    assert [day for day in days if day >= 7] == [41]


def test_daily_readings_have_no_daily_routine_to_leave():
    prices = 100 + rng().normal(size=(3000, 2)).cumsum(axis=0) + np.arange(3000)[:, None] / 10
    alarms = Detector(2).update_many(prices, np.datetime64("2010-01-01") + np.arange(3000))
    assert not [alarm for alarm in alarms if "daily" in alarm.summary or "hour" in alarm.remark]


def test_a_shock_pages_within_three_rows_and_a_spike_raises_nothing():
    prices = rng().standard_t(4, (9000, 3)).cumsum(axis=0)
    shocked, spiked = prices.copy(), prices.copy()
    shocked[8003:, 1] -= 80
    spiked[8003, 1] -= 1e6
    assert [index for index in indices(pages(shocked)) if index > 8000] in ([8004], [8005])
    assert indices(Detector(3).update_many(spiked)) == indices(Detector(3).update_many(prices))


@pytest.mark.parametrize("length", [40, 200, 3000])
def test_the_end_of_a_fault_is_no_second_page(length):
    values = noise(rng(), 10_000)
    values[6000 : 6000 + length, 2] += 12
    assert [index // 100 for index in indices(pages(values)) if index >= 6000] == [60]


def test_a_shift_on_a_young_key_is_one_page():
    for start in range(1280, 1310, 3):
        values = rng(start).normal([6.0, 71], [0.1, 0.8], (1700, 2))
        values[start:, 0] -= 0.7
        assert len(pages(values, arl0=1e9)) == 1


def test_a_second_fault_in_another_channel_pages_too():
    values = rng().normal(size=(7000, 3))
    values[6000:, 0] += 12
    values[6300:, 2] += 30
    assert [(a.index // 100, a.channels[0].position) for a in pages(values, arl0=1e9)] == [(60, 0), (63, 2)]


def test_one_past_fault_does_not_blind_a_key():
    values = on_and_off(26_000)
    values[6700:7000, 0] *= 1000
    values[24_700:25_000, 0] += 30
    first, second = (index for index in indices(pages(values)) if index > 5000)
    assert 6700 <= first < 7000
    assert 24_700 <= second < 25_000


def test_a_larger_page_every_pages_less():
    values = noise(rng(), 60_000) * np.exp(np.repeat(rng(1).standard_t(3, (600, 3)) / 4, 100, axis=0))
    counts = [len(pages(values, page_every=rows)) for rows in (1000, 12_000, 300_000)]
    assert counts[0] > counts[1] > counts[2]
    assert indices(pages(values, page_every="10d")) == indices(pages(values, page_every=10 * DAY))


@pytest.mark.parametrize("page_every", [0, 99, -5, "soon", "0d", np.nan, [1]])
def test_a_bad_page_every_is_refused(page_every):
    with pytest.raises(ValueError, match="page_every"):
        Detector(2, page_every=page_every)


def test_a_duration_needs_times_and_survives_saving():
    detector = Detector.from_bytes(Detector(2, page_every=timedelta(days=30)).to_bytes())
    with pytest.raises(ValueError, match="need times"):
        detector.update([1, 2])


def test_times_may_be_datetimes_in_any_zone():
    values, start = on_and_off(1500), datetime(2024, 1, 1, tzinfo=UTC)
    zoned = [(start + timedelta(minutes=5 * i)).astimezone(timezone(timedelta(hours=3))) for i in range(1500)]
    expected, one_by_one = Detector(3).update_many(values, clock(1500)), Detector(3)
    assert expected[0].start_time == clock(1500)[600].astype("datetime64[ns]").astype(int)
    assert list(filter(None, map(one_by_one.update, values, zoned))) == expected


@pytest.mark.parametrize("times", [[1, 2], ["2024-01-01"] * 2, clock(3), np.array(["9999", "9999"], "M8[Y]")])
def test_bad_times_are_refused_and_change_nothing(times):
    detector = Detector(1)
    with pytest.raises(ValueError, match="times"):
        detector.update_many([[1], [2]], times)
    assert detector.to_bytes() == Detector(1).to_bytes()


@pytest.mark.parametrize("seed", range(3))
def test_pages_and_state_do_not_depend_on_batches_or_saving(seed):
    random = rng(seed)
    values, _ = routines.spoil(routines.ROUTINES["Several speeds"](random, 9000), random, "noisy", 6000, 200)
    values[random.uniform(size=values.shape) < 0.02] = np.nan
    times, whole, cut, alarms = clock(len(values)), Detector(3), Detector(3), []
    expected = whole.update_many(values, times)
    for rows in np.split(np.arange(len(values)), np.sort(random.integers(len(values), size=60))):
        cut = copy.deepcopy(cut)
        alarms += cut.update_many(values[rows], times[rows])
    assert expected[-1].index > 6000
    assert [alarm.to_dict() for alarm in alarms] == [alarm.to_dict() for alarm in expected]
    assert cut.to_bytes() == whole.to_bytes()


def test_units_and_offsets_leave_the_pages_unchanged():
    values, _ = routines.spoil(routines.office(rng(), 9000), rng(), "sticks", 8000, 100)
    expected = indices(pages(values))
    assert expected[-1] > 8000
    assert indices(pages((values + np.array([85, -1e4, 1e6])) * [-1e-6, 1, 1e9])) == expected


def test_a_key_says_what_it_remembers():
    detector = Detector(3)
    detector.update_many(on_and_off(7000), clock(7000))
    memory = detector.describe()["memory"]
    stopped, running = sorted(memory["states"], key=lambda state: state["levels"][0])
    assert stopped["levels"] == pytest.approx([0, 0, 0], abs=0.5)
    assert running["levels"] == pytest.approx([40, 25, 60], abs=0.5)
    assert (running["current"], running["share"]) == (True, pytest.approx(0.5, abs=0.1))
    assert memory["channels"][0]["level"] == pytest.approx([0, 40], abs=2)
    assert memory["routine"] == {"hours_known": 24, "shifts_known": 21}
    assert memory["rarity"] < 3000


def test_a_key_of_four_channels_takes_at_most_10_kb():
    assert len(Detector(4).to_bytes()) <= 10_000


def test_keys_of_rare_counts_do_not_alarm_together_on_the_noise_that_they_share():
    keys = np.random.default_rng(0).poisson(0.01, (8, 20_000, 1)).astype(float)
    rows = [alarm.index // 100 for each in keys for alarm in Detector(1).update_many(each)]
    assert max(Counter(row for row in rows if row >= 30).values(), default=0) <= 2


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("level", [20, 2000])
def test_a_model_that_was_learned_during_a_fault_does_not_page_for_its_end(seed, level):
    mean = np.where((np.arange(9000) >= 8000) & (np.arange(9000) < 8060), level, 200)
    random = np.random.default_rng(seed)
    values = np.c_[random.poisson(mean), random.normal(50, 1, 9000)]
    assert [alarm.index for alarm in pages(values) if alarm.index >= 8000] == [8001]


@pytest.mark.parametrize(("spikes", "expected"), [(2, 0), (25, 1)])
def test_a_sensor_that_begins_to_spike_pages_but_a_glitch_or_two_do_not(spikes, expected):
    values = np.random.default_rng(0).normal(size=(9000, 2))
    values[8000 : 8000 + 12 * spikes : 12, 0] += 15
    assert sum(alarm.index >= 8000 for alarm in pages(values)) == expected


def test_a_grosser_fault_is_rarer():
    def rarity(size):
        values = np.random.default_rng(0).normal(size=(8010, 2))
        values[8000:, 0] += size
        return pages(values)[-1].rarity

    assert 2 * rarity(30) < rarity(300) < rarity(3000) / 1.5
