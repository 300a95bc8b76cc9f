"""The evidence for each kind and start, against Bayesian regressions solved afresh for every row."""

import numpy as np
import pytest

from chasm_stream.detector.bank import Bank
from chasm_stream.detector.robust.alarms import alternatives
from chasm_stream.detector.runtime.jit import in_python
from chasm_stream.detector.settings import DetectorSettings


def predictions(x, e, prior, firmness, size):
    """For each row, from those before it: its misfit, and the log of its variances' product."""
    for t in range(len(e)):
        precision = prior * np.eye(x.shape[1]) + x[:t].T @ x[:t]
        effect = np.linalg.solve(precision, x[:t].T @ e[:t])
        covariance = np.eye(e.shape[1])
        if np.isfinite(firmness):
            scatter = e[:t].T @ e[:t] - effect.T @ precision @ effect
            covariance = (firmness * size * covariance + scatter) / (firmness + t)
        covariance *= 1 + x[t] @ np.linalg.solve(precision, x[t])
        error = e[t] - x[t] @ effect
        yield error @ np.linalg.solve(covariance, error), np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize(("first", "columns"), [(0, 0), (0, 1), (1, 11)])
@pytest.mark.parametrize(("firmness", "size"), [(np.inf, 1.0), (13.0, 2.5)])
def test_a_alternative_predicts_as_a_bayesian_regression_does(first, columns, firmness, size):
    bank, count = Bank(11, DetectorSettings(order=1)), 30
    key, rows = bank.view(bank.add()), np.random.default_rng(0).normal(1, 2, (count, 23))
    varies = ~np.isin(np.arange(23), [4, 15])
    rows[:, 0], rows[:, ~varies] = 1, 0
    key.diagnosis.rows[:count], key.diagnosis.count, key.diagnosis.varies = rows, count, varies
    key.alternatives.channels = 10

    in_python(alternatives._fit_mean)(key.alternatives, key.diagnosis, first, columns, 3.0)
    in_python(alternatives._fit_noise)(key.alternatives, count, firmness, size)

    x, e = rows[:, first : first + columns], rows[:, 12:][:, varies[12:]]
    found = np.column_stack([key.alternatives.misfit, key.alternatives.log_volume])[:count]
    np.testing.assert_allclose(found, list(predictions(x, e, 3.0, firmness, size)), atol=1e-9)
