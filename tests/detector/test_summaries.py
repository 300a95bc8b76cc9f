"""The figures in an alarm are those of the data, and its line says them."""

import pickle

import numpy as np
import pytest

from benchmarks.paging.routines import clock, noise
from chasm_stream import Detector
from chasm_stream.detector.channel import Channel
from chasm_stream.detector.summary import When, mode_change, what_changed
from chasm_stream.evaluation import generate

NAMES = ["flow", "pressure", "heat"]
MINUTE = 60 * 10**9


def first_alarm(values, timed=True):
    alarm, *_ = Detector(values.shape[1], arl0=1e7).update_many(values, clock(len(values)) if timed else None)
    return alarm, alarm.channels[0], alarm.to_dict(NAMES)["summary"]


def readings(seed):
    return np.random.default_rng(seed).normal([40, 6, 85], [1, 0.1, 0.5], (3000, 3))


def mean_step(values):
    return np.abs(np.diff(values)).mean()


@pytest.mark.parametrize("seed", range(5))
def test_a_shift_gives_the_means_before_and_after(seed):
    values = readings(seed)
    values[2384:, 0] += 6
    alarm, channel, summary = first_alarm(values)
    assert (channel.position, channel.measure, alarm.start_index) == (0, "level", 2384)
    assert channel.before == pytest.approx(values[2384 - 8 : 2384, 0].mean(), abs=1e-3)
    assert channel.after == pytest.approx(values[2384 : alarm.index + 1, 0].mean(), abs=1e-3)
    assert summary.startswith(f"flow rose from {channel.before:.1f} to {channel.after:.1f} at 06:40 UTC")
    assert channel.usual[0] < 40 < channel.usual[1] < 42
    assert "flow usually averages" in summary


@pytest.mark.parametrize("seed", range(5))
def test_noise_gives_the_mean_steps(seed):
    values = readings(seed)
    values[2000:, 1] = 6 + 3.5 * (values[2000:, 1] - 6)
    alarm, channel, summary = first_alarm(values)
    assert (channel.position, channel.measure) == (1, "noise")
    assert channel.before == pytest.approx(
        mean_step(values[alarm.index - 100 : alarm.start_index, 1]), rel=0.02
    )
    assert channel.after == pytest.approx(
        mean_step(values[alarm.start_index - 1 : alarm.index + 1, 1]), rel=1e-3
    )
    assert summary.startswith("pressure became noisier")


@pytest.mark.parametrize("seed", range(5))
def test_a_stuck_channel_gives_its_value_and_for_how_long(seed):
    values = readings(seed)
    values[2000:, 2] = 85
    alarm, channel, summary = first_alarm(values)
    minutes = 5 * (alarm.index - 2001)
    length = f"{minutes} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
    assert (channel.measure, channel.after) == ("stuck", 85)
    assert summary.startswith(f"heat has been stuck at 85 for {length}")


@pytest.mark.parametrize("seed", range(5))
def test_a_lost_dependence_names_the_partner_and_the_correlations(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(3000, 2))
    values[:2000, 0] = 0.95 * values[:2000, 1] + 0.31 * values[:2000, 0]
    alarm, channel, summary = first_alarm(values)
    steps = np.diff(values[alarm.start_index - 1 : alarm.index + 1], axis=0)
    assert (channel.measure, channel.partner) == ("correlation", 1 - channel.position)
    assert channel.before == pytest.approx(0.95, abs=0.06)
    assert channel.after == pytest.approx(np.corrcoef(steps.T)[0, 1], abs=1e-3)
    assert f"(correlation {channel.before:.2f} to {channel.after:.2f})" in summary


def test_a_channel_is_still_a_pair_and_keeps_its_figures_when_pickled():
    values = noise(np.random.default_rng(0), 700)
    values[600:, 1] += 9
    _, channel, _ = first_alarm(values, timed=False)
    position, _ = channel
    assert (position, pickle.loads(pickle.dumps(channel)).after) == (1, channel.after)


def test_a_start_beyond_a_profiles_memory_is_not_given_as_an_estimate():
    assert When(1, None, None, False).start() == "1 step ago"
    assert When(63, None, None, True).start() == "63 steps ago or earlier"
    assert When(63, 90 * MINUTE, 1500 * MINUTE, True).start() == "on 1970-01-01 at 01:30 UTC or earlier"
    series = generate("gaussian", 40, seed=0)
    alarms = [a for each in series for a in Detector(2, profile="paper", alpha=0.02).update_many(each.values)]
    assert {alarm.index - alarm.start_index for alarm in alarms if "or earlier" in alarm.summary} == {31}


def test_only_a_clear_mode_that_really_changed_is_mentioned():
    def mode(modulus, period):
        return {"modulus": modulus, "period": period, "half_life": 3.0}

    assert mode_change(mode(0.85, 12.0), mode(0.9, 5.0)) == "the cycle went from 12.0 to 5.0 steps"
    assert mode_change(mode(0.85, 12.0), mode(0.9, 11.0)) == ""
    assert mode_change(mode(0.2, 12.0), mode(0.9, 5.0)) == ""


@pytest.mark.parametrize(
    ("before", "after", "verb"),
    [
        (0.05, 0.9, "began to follow"),
        (0.95, 1.0, "kept closer to"),
        (-0.6, -0.9, "turned further against"),
        (0.95, 0.8, "loosened its tie to"),
        (0.9, 0.1, "stopped following"),
        (0.8, -0.7, "turned against"),
    ],
)
def test_a_tie_begins_or_stops_only_if_it_was_or_is_weak(before, after, verb):
    channel = Channel(0, 1.0)
    channel.measure, channel.before, channel.after, channel.partner = "correlation", before, after, 2
    line = what_changed("covariance", [channel], NAMES, When(5, None, None, False))
    assert line.startswith(f"flow {verb} heat (")
