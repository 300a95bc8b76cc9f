"""With nothing set, a fault is one page that stays open while it lasts, and that mutes no other."""

from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.paging.routines import noise
from chasm_stream import Detector
from chasm_stream.detector.episodes import machine
from chasm_stream.detector.memory import baselines
from tests.support.fleet import Fleet

MINUTE, HOUR, DAY = 60, 3600, 86_400
START = 6000
seeds = pytest.mark.parametrize("seed", range(3))

TRANSITIONS = """
           NEW        DUE   EXCUSED  JOINED  FADED  BACK   EXPIRED
SOUND      PENDING    OPEN  HELD     OPEN    SOUND  SOUND  SOUND
PENDING    PENDING    OPEN  HELD     OPEN    SOUND  SOUND  PENDING
OPEN       WORSENING  OPEN  OPEN     OPEN    OPEN   SOUND  SOUND
WORSENING  WORSENING  OPEN  OPEN     OPEN    OPEN   SOUND  SOUND
HELD       PENDING    OPEN  HELD     HELD    HELD   SOUND  SOUND
"""
EVENTS, *LINES = ([getattr(machine, word) for word in line.split()] for line in TRANSITIONS.split("\n")[1:-1])


@pytest.mark.parametrize("line", LINES)
def test_the_machine_follows_its_table(line):
    phase, *following = line
    assert [machine.next_phase.py_func(phase, event) for event in EVENTS] == following


def test_only_recovery_and_acceptance_close_a_page():
    closing = {
        event
        for phase in (machine.OPEN, machine.WORSENING)
        for event in EVENTS
        if not machine.has_page.py_func(machine.next_phase.py_func(phase, event))
    }
    assert closing == {machine.BACK, machine.EXPIRED}


def rng(seed):
    return np.random.default_rng([30, seed])


def pump(seed, rows):
    return noise(rng(seed), rows) + np.array([50, 60, 140])


def alarms_of(values, seconds=None, first=START, **settings):
    seconds = np.arange(len(values)) * 5 * MINUTE if seconds is None else seconds
    times = np.datetime64("2024-01-01T00:00:00") + seconds
    alarms = Detector(values.shape[1], **settings).update_many(values, times)
    return [alarm for alarm in alarms if alarm.index >= first]


def pages(alarms):
    return [alarm for alarm in alarms if alarm.severity == "critical"]


def ends(alarms):
    return [alarm for alarm in alarms if alarm.ends is not None]


@seeds
def test_an_outage_of_four_hours_is_open_until_it_recovers(seed):
    latency = 100 * np.exp(0.05 * noise(rng(seed), 18_000, 1))
    latency[14_000:15_440] *= 10
    alarms = alarms_of(latency, np.arange(18_000) * 10, first=14_000)
    [page], [end] = pages(alarms), ends(alarms)
    assert (page.outcome, end.ends, end.outcome) == (None, page.index, "recovered")
    assert 15_440 < end.index < 15_540


@pytest.mark.parametrize("lasts", [False, True])
def test_a_shift_within_the_noise_is_open_only_while_it_lasts(lasts):
    outcomes = []
    for seed in range(20):
        values = rng(seed).normal(size=(1200, 3))
        values[400 : None if lasts else 440, 0] += 1.3
        if pages(alarms := alarms_of(values, first=400)):
            outcomes.append([end.outcome for end in ends(alarms)])
    assert len(outcomes) >= 12
    assert outcomes == [[] if lasts else ["recovered"]] * len(outcomes)


def with_first_fault(seed, fault):
    """Three autoregressions. The first has the fault from START on."""
    values = rng(seed).normal(size=(START + 1000, 3))
    values[START:, 0] *= 3 if fault == "noisy" else 1
    for row in range(1, len(values)):
        values[row] += [-0.8 if fault == "ringing" and row >= START else 0.5, 0.5, 0.5] * values[row - 1]
    return values


@pytest.mark.parametrize("fault", ["noisy", "ringing"])
def test_the_swings_of_a_lasting_fault_seldom_page_again_but_a_shift_during_it_does(fault):
    counts, shifts = [], []
    for seed in range(600, 630):
        values = with_first_fault(seed, fault)
        counts.append(sum(page.index >= START for page in pages(alarms_of(values))))
        values[START + 500 :, 0] += 30
        shifts.append(any(0 <= page.index - START - 500 < 50 for page in pages(alarms_of(values))))
    assert min(counts) == 1
    assert counts.count(1) >= 25
    assert all(shifts)


def test_a_change_of_dynamics_in_two_channels_seldom_pages_for_each():
    series = Fleet(100, seed=600, regime=1000, changes=1).rows(2000).swapaxes(0, 1)
    counts = [len(pages(alarms_of(values, first=1000))) for values in series]
    assert counts.count(1) >= 75


def three_prices(seed):
    return 100 * np.exp(0.002 * rng(seed).normal(size=(9000, 3)).cumsum(axis=0))


@seeds
def test_one_negative_reading_of_a_price_is_as_if_it_were_missing(seed):
    glitch, hole = three_prices(seed), three_prices(seed)
    glitch[START, 0], hole[START, 0] = -1, np.nan
    assert alarms_of(glitch) == alarms_of(hole)


def test_a_price_that_goes_below_zero_pages_once_and_is_then_watched_there():
    others = 0
    for seed in range(12):
        values = three_prices(seed)
        values[START:, 0] -= 200
        values[8500:, 0] -= 50
        paged = {page.index: page.summary for page in pages(alarms_of(values)) if page.index >= START}
        assert paged.pop(START + 1).startswith("x0 has had no readings above 0")
        assert paged.pop(8501).startswith("x0 fell from -")
        others += len(paged)
    assert others <= 12 * 3000 / 12_000


@pytest.mark.parametrize("start", [0, 30, 100])
def test_a_walk_with_steps_of_a_fixed_size_pages_no_more_than_asked_near_zero(start):
    walks = [start + rng(seed).normal(size=(24_000, 3)).cumsum(axis=0) for seed in range(500, 520)]
    assert sum(len(pages(alarms_of(walk))) for walk in walks) <= 20 * 24_000 / 12_000


@seeds
def test_a_lasting_fault_is_accepted_and_its_return_is_no_page(seed):
    values = pump(seed, 10_000)
    values[START:9000, 2] += 12
    alarms = alarms_of(values)
    [page], [end] = pages(alarms), ends(alarms)
    assert (end.outcome, end.to_dict()["outcome"]) == ("accepted", "accepted")
    assert 1024 <= end.index - page.index < 1040


@pytest.mark.parametrize("is_alone", [True, False])
@pytest.mark.parametrize("rows", [400, 1500])
@pytest.mark.parametrize("fault", ["shift", "gain", "pegged", "noisy"])
def test_the_end_of_a_fault_seldom_pages_even_while_another_lasts(fault, rows, is_alone):
    paged = 0
    for seed in range(800, 820):
        end = START + rows + seed % 20 * 7
        values = pump(seed, end + 300) + 3 * np.sin(np.arange(end + 300) / 288 * 2 * np.pi)[:, None]
        sound, extra = values[START:end, 0], rng(seed + 100).normal(0, 6, end - START)
        faults = {"shift": sound + 20, "gain": 3 * sound, "pegged": 150, "noisy": sound + extra}
        values[START:end, 0] = faults[fault]
        values[end - 250 :, 2] += 0 if is_alone else 20
        paged += any(page.channels[0].position == 0 for page in pages(alarms_of(values, first=end)))
    assert paged <= (3 if fault == "noisy" else 0)


@pytest.mark.parametrize(("shift", "noise"), [(3, 6), (8, 6), (20, 6), (8, 15)])
def test_the_end_of_a_fault_that_is_both_shifted_and_noisy_seldom_pages(shift, noise):
    paged = 0
    for seed in range(1100, 1130):
        values, end = pump(seed, START + 2000), START + 1500 + seed % 20 * 7
        values[START:end, 0] += rng(seed + 100).normal(shift, noise, end - START)
        paged += any(page.channels[0].position == 0 for page in pages(alarms_of(values, first=end)))
    assert paged <= 2


def test_the_end_of_a_volatile_spell_in_a_price_seldom_pages():
    paged = 0
    for seed in range(1100, 1130):
        steps, end = rng(seed).normal(0, 0.001, (START + 2000, 3)), START + 1500 + seed % 20 * 7
        steps[START:end, 0] *= 6
        alarms = alarms_of(100 * np.exp(steps.cumsum(axis=0)), first=end)
        paged += any(page.channels[0].position == 0 for page in pages(alarms))
    assert paged <= 2


def test_a_shift_that_begins_as_accepted_noise_ends_pages():
    for seed in range(1100, 1130):
        values, end = pump(seed, START + 2800), START + 2500 + seed % 20 * 7
        values[START:end, 0] += rng(seed + 100).normal(0, 6, end - START)
        values[end:, 0] += 20
        assert pages(alarms_of(values, first=end)), seed


@pytest.mark.parametrize(("shift", "noise"), [(0, 3), (0, 6), (20, 6), (20, 0)])
def test_a_channel_that_sticks_after_an_accepted_fault_pages(shift, noise):
    for seed in range(1200, 1230):
        values, end = pump(seed, START + 3000), START + 2500 + seed % 20 * 7
        values[START:end, 0] += rng(seed + 100).normal(shift, noise, end - START)
        values[end:, 0] = values[:START, 0].mean()
        assert pages(alarms_of(values, first=end)), seed


@pytest.mark.parametrize("noise", [0, 6])
@pytest.mark.parametrize("rest", [0, 21.3])
def test_a_constant_channel_that_comes_back_to_rest_does_not_page(rest, noise):
    for seed in range(1300, 1315):
        values, end = pump(seed, START + 3000), START + 2500 + seed % 20 * 7
        values[:, 0] = rest
        values[START:end, 0] += rng(seed + 100).normal(20, noise, end - START)
        assert not any(page.channels[0].position == 0 for page in pages(alarms_of(values, first=end))), seed


def test_a_shift_during_accepted_noise_is_not_taken_for_its_end():
    for seed in range(1100, 1130):
        values, start = pump(seed, START + 2800), START + 2500 + seed % 20 * 7
        values[START:, 0] += rng(seed + 100).normal(0, 15, 2800)
        values[start:, 0] += 60
        assert pages(alarms_of(values, first=start)), seed


@pytest.mark.parametrize("beyond", [-1e37, -8000.0])
def test_one_wild_epoch_moves_an_idle_limit_by_little_of_its_range(beyond):
    ranges = SimpleNamespace(epochs=np.array([[200]]), far=np.array([[[-127]]]))
    assert baselines._move.py_func(ranges, 0, 0, 0, beyond, 10.0) == pytest.approx(-0.15)


@pytest.mark.parametrize(("accept_after", "rows"), [(200, 200), ("10h", 120), ("7d", 2016), ("never", None)])
def test_accept_after_is_how_long_a_page_stays_open(accept_after, rows):
    values = pump(0, 9000)
    values[START:, 2] += 12
    alarms = alarms_of(values, accept_after=accept_after)
    [page] = pages(alarms)
    assert [0 <= end.index - page.index - rows < 16 for end in ends(alarms)] == [True] * bool(rows)


@seeds
@pytest.mark.parametrize("later", [5, 25, 200])
@pytest.mark.parametrize(("first", "second"), [(10, 100), (100, 12)])
def test_a_fault_in_another_channel_pages_whatever_its_size(first, second, later, seed):
    values = pump(seed, START + 300)
    values[START:, 0] += first
    values[START + later :, 2] += second
    one, other = pages(alarms_of(values))
    assert (one.channels[0].position, other.channels[0].position, other.escalates) == (0, 2, one.index)
    assert 0 <= other.index - START - later < 10


@seeds
@pytest.mark.parametrize("then", ["falls", "sticks"])
def test_a_different_fault_in_the_same_channel_pages(then, seed):
    values = pump(seed, START + 250)
    values[START:, 2] += 10
    values[START + 150 :, 2] = values[START + 150 :, 2] - 22 if then == "falls" else 150
    one, other = pages(alarms_of(values))
    assert (other.escalates, other.channels[0].measure) == (
        one.index,
        {"falls": "level", "sticks": "stuck"}[then],
    )


@seeds
@pytest.mark.parametrize("holes", [0, 0.3])
def test_a_channel_that_dies_pages_once_and_ends_when_it_reports_again(holes, seed):
    values = pump(seed, 8000)
    values[rng(seed + 10).random(8000) < holes, 2] = np.nan
    values[START : START + 500, 2] = np.nan
    alarms = alarms_of(values)
    [page], [end] = pages(alarms), ends(alarms)
    assert page.summary.startswith("x2 has had no readings for")
    assert page.index < START + 96
    assert (end.outcome, end.index // 100) == ("recovered", 65)


def price(seed, rows, size, growth=1.0):
    return 600 * np.exp(np.cumsum(size * rng(seed).normal(size=(rows, 1)) + np.log(growth) / rows, axis=0))


@seeds
def test_a_crash_after_years_of_closes_pages_in_per_cent(seed):
    closes = price(seed, 1280, 0.015)
    closes[1250:] *= 0.6
    [page] = pages(alarms_of(closes, np.arange(1280) * DAY, first=1250))
    assert page.index == 1251
    assert page.summary.startswith(f"x0 fell {1 - closes[1250:1252].mean() / closes[1249, 0]:.0%} from")


@seeds
def test_a_price_does_not_page_for_growing(seed):
    assert pages(alarms_of(price(seed, 8760, 0.008, growth=50), np.arange(8760) * HOUR, first=1440)) == []


@seeds
def test_zeros_before_the_open_hide_nothing(seed):
    row = np.arange(30 * 420)
    prices = price(seed, len(row), 0.0005) * (row % 420 >= 30)[:, None]
    prices[12_000:] *= 0.9
    found = pages(alarms_of(prices, row // 420 * DAY + row % 420 * MINUTE, first=8000))
    assert [page.index for page in found] == [12_001]


@seeds
def test_blips_shorter_than_min_duration_neither_page_nor_hide_a_fault(seed):
    latency = 50 * np.exp(0.1 * noise(rng(seed), 15_000, 1))
    latency[14_000:14_120] *= 10
    for start in range(300, 15_000, 750):
        latency[start : start + 5] = 60_000
    found = pages(alarms_of(latency, np.arange(15_000) * MINUTE, min_duration="10m"))
    assert [page.index for page in found] == [14_009]


@seeds
def test_another_pace_of_reporting_is_no_change_of_behaviour(seed):
    smooth = np.convolve(rng(seed).normal(size=9000), 0.8 ** np.arange(40), "same")[:, None] / 5
    sent = np.r_[:START, START:9000:12]
    celsius = (4 + smooth + 15 * (np.arange(9000) >= 7200)[:, None])[sent]
    [page] = pages(alarms_of(celsius, sent * 5 * MINUTE))
    assert (page.index, page.follows) == (START + 101, None)


def test_a_nudged_set_point_is_less_rare_than_a_flow_that_quadruples():
    def rarity(channel, change):
        values = np.c_[10 + rng(0).normal(size=START + 50), np.full(START + 50, 20.0)]
        values[START:, channel] += change
        return max((alarm.rarity for alarm in alarms_of(values)), default=0)

    assert rarity(1, 0.1) < rarity(0, 30)


@pytest.mark.parametrize("dim", [1, 3, 8])
def test_a_young_key_pages_for_a_step_of_six_deviations(dim):
    for start in range(150, 601, 30):
        values = rng(start).normal(size=(start + 30, dim))
        values[start:, 0] += 6
        assert len(pages(alarms_of(values, first=start))) == 1
