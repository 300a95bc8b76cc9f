"""The kernels of profile `paper` against a plain transcription of Algorithm 1."""

import numpy as np
import pytest

from benchmarks.detection import paper
from benchmarks.detection.common import Options
from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation import generate
from tests.detector import algorithm_one
from tests.detector.streams import changing

SHAPES = [(1, 1, 1), (2, 1, 1), (2, 2, 1), (3, 3, 1), (4, 2, 1), (5, 4, 1), (6, 5, 1), (8, 8, 1), (12, 6, 1)]
SHAPES += [(16, 7, 1), (32, 2, 1), (32, 8, 1), (1, 2, 3), (3, 4, 2)]


def cost(old, new):
    return np.sum(np.abs(old - new) ** 2)


@pytest.mark.parametrize("rho", [1.0, 0.98])
@pytest.mark.parametrize(("dim", "rank", "order"), SHAPES)
def test_every_step_and_alarm_agrees_with_the_transcription(dim, rank, order, rho):
    settings = {"rho": rho, "rank": rank, "order": order, "alpha": 0.2, "threshold": 14 + 3 * rank}
    x = changing(dim, length=200, segments=4)
    bank = Bank(dim, DetectorSettings(profile="paper", **settings))
    row = bank.add()
    d2, thetas, spectra, alarms = [], [], [], []
    for observation in x:
        update = bank.update([row], [observation])
        d2.append(update.d2[0])
        thetas.append(bank.view(row).spectrum.operator.T.copy())
        spectra.append(bank.view(row).spectrum.eigenvalues.copy())
        alarms += [alarm.index for _, alarm in update.alarms]

    def align(old, new):
        # When a conjugate pair lands on the real axis two assignments cost the same, and the paper
        # allows both. Follow the kernels' choice then, and only then.
        best = algorithm_one.aligned(old, new)
        theirs = algorithm_one.aligned(spectra[next(rows)], new)
        return theirs if np.isclose(cost(old, theirs), cost(old, best), rtol=1e-12, atol=0) else best

    start, expected_alarms, armed = 0, [], []
    while len(x) - start > 100:
        rows = iter(range(start + 99 - algorithm_one.moment_steps(rank), len(x)))
        steps = algorithm_one.run_until_alarm(x[start:], **settings, align=align)
        for n, step in steps.items():
            np.testing.assert_allclose(thetas[start + n], step.theta, atol=1e-8)
            np.testing.assert_allclose(spectra[start + n], step.eigenvalues, atol=1e-7)
            assert d2[start + n] == pytest.approx(step.d2, rel=1e-4, abs=1e-6)
            armed.append(start + n)
        if step.d2 > settings["threshold"]:
            expected_alarms.append(start + n)
        start += n + 1
    assert alarms == expected_alarms
    assert alarms
    assert np.flatnonzero(~np.isnan(d2)).tolist() == armed


@pytest.mark.parametrize("rho", [1.0, 0.95])
@pytest.mark.parametrize("dim", [1, 3, 32])
def test_the_operator_equals_batch_weighted_least_squares(dim, rho):
    x = changing(dim)
    bank = Bank(dim, DetectorSettings(profile="paper", rho=rho, threshold=1e9))
    row = bank.add()
    bank.update(np.full(len(x), row), x)
    expected, _ = algorithm_one.weighted_least_squares(x[:-1], x[1:], rho)
    np.testing.assert_allclose(bank.view(row).spectrum.operator.T, expected, atol=1e-9)


def test_no_transition_is_learned_across_a_gap_or_a_missing_value():
    x = changing(2, segments=1)
    x[50, 0] = np.nan
    gaps = np.arange(len(x)) % 5 == 0
    bank = Bank(2, DetectorSettings(profile="paper", threshold=1e9))
    row = bank.add()
    bank.update(np.full(len(x), row), x, gaps=gaps)
    kept = ~gaps[1:] & ~np.isnan(x[1:, 0] + x[:-1, 0])
    expected, _ = algorithm_one.weighted_least_squares(x[:-1][kept], x[1:][kept], 1.0)
    np.testing.assert_allclose(bank.view(row).spectrum.operator.T, expected, atol=1e-10)


def test_a_channel_that_goes_to_zero_does_not_wind_the_estimator_up():
    x = changing(2, length=40_000, segments=1)
    x[500:, 1] = 0
    detector = Detector(2, profile="paper", rho=0.95, threshold=1e9)
    assert detector.update_many(x) == []
    assert Detector.from_bytes(detector.to_bytes()).describe()["armed"]


def test_f1_on_the_gaussian_set_is_near_the_papers():
    assert max(paper.screen(list(generate("gaussian", 150, seed=11))))[0] > 0.62


def test_bias_falls_with_n_unless_the_past_is_forgotten():
    _, *rows = paper.bias(Options(series=100, seed=11))
    unweighted, _, weighted = np.array(rows, float)[:, 1:4]
    assert unweighted[2] < unweighted[0] / 5
    assert weighted[2] > weighted[0] / 2
