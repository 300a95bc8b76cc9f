"""Fit the basis, and fit it again when it no longer spans the key's factors."""

import numpy as np

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.wide.factors import LEAST_UNEXPLAINED
from chasm_stream.detector.wide.survey import Survey

_LEAST_SEEN = 0.5  # of the factors' variance
_ABOVE_NOISE, _FAINT = 2.0, 0.05
_CLEARLY = 2.0  # more again, for a factor to be worth a new basis and so a new long memory
_FEWEST = 2


def factor_covariance(survey: Survey) -> Array:
    gram = survey.factors.gram
    means = gram[-1, :-1] / gram[-1, -1]
    return np.asarray(gram[:-1, :-1] / gram[-1, -1] - np.outer(means, means))


def basis_on_factors(survey: Survey) -> Array:
    """How much of each factor (a column) is in each component (a row)."""
    weights, loadings = survey.basis.weights.astype(float), survey.factors.loadings[:-1].astype(float)
    return np.asarray(np.einsum("ij,kj->ik", weights, loadings))


def is_outdated(survey: Survey) -> bool:
    if not survey.basis.live:
        return True
    noise = survey.residuals.error_variance + LEAST_UNEXPLAINED * survey.readings.variance
    lengths = np.sqrt((np.square(survey.basis.weights.astype(float)) * noise).sum(axis=1))
    cosines = np.nan_to_num(basis_on_factors(survey) / lengths[:, None], posinf=0, neginf=0)
    variances, axes = _clear_axes(survey, _CLEARLY)
    seen = (np.square(cosines @ axes) * variances).sum()
    return bool(seen < _LEAST_SEEN * variances.sum() or len(variances) > survey.basis.live)


def fit_basis(survey: Survey) -> None:
    """Components that would be mere noise stay at zero: they would only dull the robust key's charts."""
    basis, (_, axes) = survey.basis, _clear_axes(survey, 1.0)
    basis.weights[:] = basis.offset[:] = 0.0
    basis.weights[: axes.shape[1]] = np.einsum("ki,kj->ij", axes, survey.factors.weights)
    basis.live = axes.shape[1]


def _clear_axes(survey: Survey, margin: float) -> tuple[Array, Array]:
    """The factors' principal variances and axes that stand out from noise by this margin, largest first."""
    variances, axes = np.linalg.eigh(np.nan_to_num(factor_covariance(survey), posinf=0, neginf=0))
    variances, axes = variances[::-1], axes[:, ::-1]
    # Marchenko and Pastur's edge: the largest variance that a sample of pure noise shows.
    noise = (1 + np.sqrt(len(survey.level_now) / max(survey.factors.gram[-1, -1], 1.0))) ** 2
    if variances[-1] < _FAINT * variances[0]:  # then it is noise, which is above the edge if it persists
        noise = max(noise, variances[-1])
    clear = max(int((variances > _ABOVE_NOISE * margin * noise).sum()), _FEWEST)
    signs = np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
    return variances[:clear], (axes * signs)[:, :clear]
