"""Small seeded versions of the detection benchmarks. The limits leave room for their sampling error."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.detection import accuracy, explanations, false_alarms
from benchmarks.detection.common import Options, alarm_rows, run, score
from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation import generate
from chasm_stream.evaluation.processes import autoregress, gaussian_noise, rotation
from tests.detector.streams import changes, changing, flipping, found

SEED = 11


@pytest.mark.parametrize(
    ("name", "count", "least"),
    [(name, 300, 0.87) for name in ("gaussian", "student", "laplace")]
    + [("huber", 300, 0.8), ("sparse", 50, 0.93), ("full", 50, 0.93)],
)
def test_f1_on_the_papers_sets(name, count, least):
    assert score(generate(name, count, seed=SEED)).f1 >= least


@pytest.mark.parametrize("name", list(accuracy.SPOILERS)[1:])
def test_untidy_input_costs_little(name):
    series, rng = list(generate("gaussian", 300, seed=SEED)), np.random.default_rng(SEED)
    spoiled = (replace(each, values=accuracy.SPOILERS[name](each.values, rng)) for each in series)
    assert score(spoiled).f1 >= score(series).f1 - 0.06


def run_length(source, dim, streams, **settings):
    rng = np.random.default_rng(SEED)
    count = sum(len(alarm_rows(source(rng, dim), **settings)) for _ in range(streams))
    return streams * false_alarms.LENGTH / max(count, 1)


@pytest.mark.parametrize(("dim", "arl0", "streams"), [(2, 1e3, 4), (2, 1e4, 10), (8, 1e4, 8), (32, 1e3, 1)])
def test_false_alarms_come_as_often_as_asked(dim, arl0, streams):
    assert 0.5 < run_length(false_alarms.driven_by(gaussian_noise), dim, streams, arl0=arl0) / arl0 < 2


@pytest.mark.parametrize("name", false_alarms.HEAVY_TAILED)
def test_heavy_tails_raise_few_more(name):
    assert run_length(false_alarms.HEAVY_TAILED[name], 2, 10, arl0=1e4) > 5e3


@pytest.mark.parametrize("name", false_alarms.NOT_AUTOREGRESSIVE)
def test_the_dynamics_charts_tolerate_streams_that_are_no_autoregression(name):
    assert run_length(false_alarms.NOT_AUTOREGRESSIVE[name], 2, 10, charts="dynamics") > 25_000


def test_a_key_does_not_go_deaf_with_age_or_after_a_spike():
    _, young, *others = accuracy.age(Options(series=40, seed=SEED))
    assert all(row[1] >= young[1] - 0.08 >= 0.7 for row in others)


@pytest.mark.parametrize("kind", ["dynamics", "covariance", "level"])
def test_kind_and_start_are_right_and_one_change_gives_one_alarm(kind):
    share, right_kind, _, repeated, error = explanations.assess(
        explanations.pure_changes(kind, 90, SEED), kind
    )
    assert min(share, right_kind) >= 0.85
    assert repeated <= 0.05
    assert error <= 2


def test_the_channels_that_changed_are_named_first():
    assert explanations.assess(generate("sparse", 50, seed=SEED), "dynamics")[2] >= 0.9


def alarm_for_a_new_rotation():
    noise = np.random.default_rng(SEED).normal(size=(1100, 2))
    x = autoregress(noise, rotation(0.6 + 0.6j), rotation(-0.7 + 0.4j), 1000)
    (alarm,) = changes(Detector(2).update_many(x))
    return alarm


def test_eigenvalues_before_and_after_are_near_the_true_ones():
    alarm = alarm_for_a_new_rotation()
    assert abs(alarm.eigenvalues_before[0] - (0.6 + 0.6j)) < 0.1
    assert abs(alarm.eigenvalues_after[0] - (-0.7 + 0.4j)) < 0.35
    assert (
        alarm.to_dict(["left", "right"])["channels"][0]["name"] in alarm.to_dict(["left", "right"])["summary"]
    )


def test_d2_follows_its_chi_squared_law_at_any_age():
    d2 = run(flipping(SEED, change=60_000, after=0), arl0=1e9).d2
    assert np.mean(d2[200:3000]) == pytest.approx(2, abs=0.4)
    assert np.mean(d2[-20_000:]) == pytest.approx(2, abs=0.2)


def test_the_grace_period_after_an_alarm_counts_from_the_change():
    detector, x = Detector(2), flipping(SEED, change=400)
    (alarm,) = detector.update_many(x[:503])
    assert alarm.index > 405
    assert detector.describe()["armed"]


def test_a_kind_that_is_switched_off_is_not_reported():
    x = flipping(SEED, change=1500)
    x[500:] *= 4
    x[1000:] += 30
    assert [alarm.kind for alarm in changes(Detector(2).update_many(x))] == [
        "covariance",
        "level",
        "dynamics",
    ]
    for kind in ("covariance", "level", "dynamics"):
        assert [alarm.kind for alarm in changes(Detector(2, charts=kind).update_many(x))] == [kind]


def test_a_lasting_step_in_a_price_is_a_change_of_level():
    x = np.random.default_rng(SEED).normal(size=(700, 3)).cumsum(axis=0)
    x[500:, 2] += 30
    (alarm,) = changes(Detector(3).update_many(x))
    assert (alarm.kind, alarm.start_index, alarm.channels[0].position) == ("level", 500, 2)


def test_a_change_in_the_second_lag_alone_is_found():
    x = np.random.default_rng(SEED).normal(size=(700, 1))
    for t in range(2, len(x)):
        x[t] += (0.6 if t < 500 else -0.6) * x[t - 2]
    detector = Detector(1)
    assert detector.update_many(x[:500]) == []
    assert detector.describe()["order"] == 2
    assert found(detector.update_many(x[500:]), 500)


def test_what_was_chosen_can_be_seen_and_overridden():
    x = np.random.default_rng(SEED).normal(size=(400, 3))
    x[:, 1], x[:, 2] = x[:, 1].cumsum(), np.exp(0.01 * x[:, 2].cumsum())
    chosen, told = Detector(3), Detector(3, transform="none,none,log-return", order=3, rank=4)
    for detector in (chosen, told):
        detector.update_many(x)
    assert chosen.describe().items() >= {"order": 1, "rank": 2}.items()
    assert chosen.describe()["transforms"] == ["none", "diff", "log-return"]
    assert told.describe()["transforms"] == ["none", "none", "log-return"]
    assert (told.describe()["order"], len(told.describe()["eigenvalues"])) == (3, 4)


@pytest.mark.parametrize("order", [1, 2])
def test_the_spectrum_chart_follows_the_first_order_velocity_of_each_eigenvalue(order):
    bank, x = Bank(4, DetectorSettings(order=order, rank=3, arl0=1e9)), changing(4, length=5000, segments=1)
    key = bank.view(row := bank.add())
    bank.update(np.full(4000, row), x[:4000])
    predicted, actual = [], []
    for observation in x[4000:4040]:
        key.next_refresh = 0
        bank.update([row], [observation])
        predicted.append((key.modes.left @ key.model.residual) * (key.modes.right @ key.model.regressors))
        actual.append(key.modes.spectrum.eigenvalues.copy())
    # The chart studentises each velocity, so only its direction is predicted.
    ratios = np.diff(actual, axis=0) / predicted[:-1]
    assert (np.quantile(np.abs(np.angle(ratios)), 0.75, axis=0) < 0.1).all()


@pytest.mark.parametrize("dim", [1, 4])
def test_keys_that_start_together_fit_their_first_models_apart_and_are_armed_together(dim):
    bank, random = Bank(dim, DetectorSettings(arl0=1e9)), np.random.default_rng(SEED)
    rows, fitted, armed = [bank.add() for _ in range(500)], [], []
    for _ in range(100):
        bank.update(rows, random.normal(size=(len(rows), dim)))
        fitted.append(sum(bank.view(row).has_model for row in rows))
        armed.append(bank.status(rows).armed.sum())
    assert np.diff(fitted).max() < len(rows) / 12
    assert (fitted[74], armed[98], armed[99]) == (0, 0, len(rows))


def test_keys_that_started_together_do_not_go_on_reviewing_together():
    bank, random = Bank(4, DetectorSettings(arl0=1e9)), np.random.default_rng(SEED)
    rows = [bank.add() for _ in range(200)]
    for _ in range(900):
        bank.update(rows, random.normal(size=(len(rows), 4)))
    due, keys = np.unique([bank.view(row).next_review for row in rows], return_counts=True)
    assert keys.max() < len(rows) / 6
    assert np.median(due) == pytest.approx(1600, abs=50)
