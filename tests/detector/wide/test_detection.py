"""What a wide key finds, how it explains it, and what it leaves alone."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

from chasm_stream import Detector
from tests.detector.streams import changes
from tests.detector.wide.streams import plant, topics


def alarms(x, **settings):
    return changes(Detector(x.shape[1], **settings).update_many(x))


@pytest.mark.parametrize("dim", [129, 384, 4096])
def test_each_shift_of_the_whole_vector_is_one_alarm(dim):
    found = alarms(topics([0, 1, 2, 3], rows=180, dim=dim))
    assert [(alarm.index // 180, alarm.kind) for alarm in found] == [(1, "level"), (2, "level"), (3, "level")]
    for number, alarm in enumerate(found, 1):
        assert alarm.index < 180 * number + 30
        assert abs(alarm.start_index - 180 * number) <= 12
        assert "the whole vector shifted" in alarm.summary


def test_a_shift_to_a_new_place_pages_and_a_return_does_not():
    found = alarms(topics([0, 1, 0, 1, 0, 1, 2]))
    assert [alarm.severity for alarm in found] == ["critical", "info", "info", "info", "info", "critical"]
    assert ["back to" in alarm.summary for alarm in found] == [False, True, True, True, True, False]


def test_new_places_stop_paging_when_they_are_usual():
    found = alarms(topics(range(9)))
    assert len(found) == 8
    assert [alarm.severity for alarm in found[:1] + found[3:]] == ["critical"] + ["info"] * 5


@pytest.mark.parametrize(("factor", "word"), [(2.0, "noisier"), (0.4, "calmer")])
def test_a_change_of_all_channels_noise(factor, word):
    x = np.random.default_rng(0).normal(size=(500, 300))
    x[400:] *= factor
    (alarm,) = alarms(x)
    assert (alarm.kind, alarm.severity, 400 <= alarm.index < 430) == ("covariance", "critical", True)
    assert f"the whole vector became {word}" in alarm.summary


def test_a_change_of_the_factors_dynamics_names_the_channels_that_follow_them():
    rng = np.random.default_rng(0)
    cycling = plant(900, change=600, tags=60, factors=2)
    x = np.hstack([plant(900, seed=1, tags=240, factors=2), cycling, rng.normal(size=(900, 200))])
    alarm = alarms(x)[0]
    assert (alarm.kind, alarm.severity, 600 <= alarm.index < 700) == ("dynamics", "critical", True)
    assert all(240 <= channel.position < 300 for channel in alarm.channels)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("measure", ["stuck", "level", "noise"])
def test_one_tags_fault_is_one_page_that_names_it(measure, seed):
    x, names = plant(1200, seed=seed), [f"tag{j}" for j in range(500)]
    sound, size = x[600:, 77].copy(), 4 * x[:, 77].std()
    noise = np.random.default_rng(seed).normal(size=600)
    x[600:, 77] = {"stuck": x[599, 77], "level": sound + size, "noise": sound + size * noise}[measure]
    (alarm,) = alarms(x)
    channel = alarm.channels[0]
    assert (channel.position, channel.measure, alarm.severity) == (77, measure, "critical")
    assert 600 <= alarm.index < 640
    assert alarm.to_dict(names)["summary"].startswith("tag77 ")
    if measure == "level":
        assert channel.after - channel.before == pytest.approx(size, rel=0.4)


def test_a_tags_fault_leaves_the_others_watched():
    x = plant(1200)
    x[500:, 1], x[530:, 2], x[1000:, 3] = x[499, 1], x[529, 2], x[999, 3]
    found = [(alarm.channels[0].position, alarm.severity) for alarm in alarms(x)]
    assert found == [(1, "critical"), (2, "critical"), (3, "critical")]


def test_a_tag_that_often_sticks_stops_paging():
    x = plant(3000)
    for start in range(500, 3000, 600):
        x[start : start + 200, 9] = x[start - 1, 9]
    severities = [alarm.severity for alarm in alarms(x)]
    assert severities == ["critical"] * 2 + ["info"] * 3


def test_a_tag_that_seldom_sticks_pages_each_time():
    x = plant(10_000)
    for start in range(500, 10_000, 3000):
        x[start : start + 200, 9] = x[start - 1, 9]
    assert [alarm.severity for alarm in alarms(x) if alarm.channels[0].position == 9] == ["critical"] * 4


@pytest.mark.parametrize("count", [40, 500])
def test_many_tags_that_stick_together_are_called_stuck(count):
    x = plant(700)
    x[500:, :count] = x[499, :count]
    (alarm,) = alarms(x)
    assert (alarm.channels[0].measure, alarm.channels[0].position < count) == ("stuck", True)
    assert f"{count} " in alarm.summary


def test_a_constant_tag_that_steps_is_found():
    x = plant(700)
    x[:, 5] = np.where(np.arange(700) < 500, 7.0, 8.0)
    (alarm,) = alarms(x)
    assert (alarm.kind, alarm.channels[0].position, alarm.channels[0].after) == ("level", 5, 8.0)


def _spiked(x, rng):
    x[rng.integers(60, len(x), 30), rng.integers(x.shape[1], size=30)] = 1e12
    return x


def _late_and_early(x, rng):
    x[:700, :5], x[900:, 5:10], x[:, 10] = np.nan, np.nan, np.nan
    return x


AWKWARD = {
    "plain": lambda x, rng: x,
    "missing": lambda x, rng: np.where(rng.random(x.shape) < 0.1, np.nan, x),
    "missing rows": lambda x, rng: np.where(rng.random((len(x), 1)) < 0.1, np.inf, x),
    "late and early": _late_and_early,
    "spikes": _spiked,
    "quantised": lambda x, rng: np.round(x / x.std(axis=0)),
    "mostly constant": lambda x, rng: np.where(np.arange(x.shape[1]) < 450, 3.0, x),
    "copies": lambda x, rng: np.repeat(x[:, :250], 2, axis=1),
    "tiny": lambda x, rng: x * 1e-15,
    "huge": lambda x, rng: x * 1e20,
    "far from zero": lambda x, rng: x / x.std(axis=0) + 1e10,
    "wandering": lambda x, rng: np.cumsum(x - x.mean(axis=0), axis=0),
    "constant": lambda x, rng: np.ones_like(x),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_a_sound_plant_raises_nothing(name):
    detector = Detector(500)
    assert changes(detector.update_many(AWKWARD[name](plant(1500, seed=3), np.random.default_rng(0)))) == []
    assert json.loads(json.dumps(detector.describe(), allow_nan=False))["armed"]
    Detector.from_bytes(detector.to_bytes())


def test_arl0_holds():
    count = sum(len(alarms(plant(15_000, seed=seed), arl0=1000)) for seed in range(3))
    assert 500 < 45_000 / count < 2000


def test_kinds_that_are_switched_off_raise_nothing():
    x = plant(700)
    x[500:, 4] = x[499, 4]
    assert alarms(x, charts="dynamics") == alarms(topics([0, 1, 2]), charts="dynamics") == []


def test_prices_are_watched_as_returns():
    returns = plant(900)
    returns = (returns - returns.mean(axis=0)) / returns.std(axis=0) / 100
    returns[700:, 8] *= 5
    (alarm,) = alarms(np.exp(np.cumsum(returns, axis=0)), transform="log-return")
    assert (alarm.channels[0].position, alarm.kind) == (8, "covariance")


def test_a_narrow_vector_can_ask_for_the_wide_profile():
    detector = Detector(64, profile="wide")
    assert [alarm.index // 300 for alarm in changes(detector.update_many(topics([0, 1], dim=64)))] == [1]
    assert detector.describe()["profile"] == "wide"
    assert Detector(128).describe()["profile"] == "robust"


@pytest.mark.parametrize("seed", range(3))
def test_units_that_come_to_rest_at_zero_in_a_drifting_scene_are_not_stuck(seed):
    rng = np.random.default_rng(seed)
    drift = lfilter([0.2], [1, -0.98], rng.normal(size=(600, 256)), axis=0)[200:]
    frames = np.maximum(drift + rng.uniform(0, 3, 256), 0)
    assert [alarm.summary for alarm in alarms(frames) if alarm.channels[0].measure == "stuck"] == []
