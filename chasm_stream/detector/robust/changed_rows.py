"""What the rows since a change say about the channels involved and the new eigenvalues."""

import math
from functools import cached_property

import numpy as np

from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.settings import Kind

_MOST_CHANNELS = 8


class ChangedRows:
    """The last rows of a diagnosis, with the model that whitened them."""

    def __init__(self, key: RobustKey, rows: int, kind: Kind) -> None:
        model, length = key.model, key.diagnosis.length
        changed = np.arange(max(length - rows, 0), length)
        changed = changed[key.diagnosis.rows[changed, 0] > 0]
        lagged = slice(1, 1 + max(key.modes.order, 1) * len(model.residual))
        noise = slice(1 + len(model.regressors), None)
        upper = np.eye(len(model.row))
        upper[~np.tri(len(upper), dtype=bool)] = model.regression.upper
        deviations = 1 / model.precision[:, None]

        self._kind = kind
        self._x, self._e = key.diagnosis.rows[changed, lagged], key.diagnosis.errors[changed]
        self._has_moved = key.diagnosis.varies[noise] == 1
        # x = x̃ · x_colour, e = ẽ · e_colour, and the prediction is x̃ · effect.
        self._x_colour = deviations[lagged] * upper[lagged, lagged]
        self._e_colour = deviations[noise] * upper[noise, noise]
        self._effect = deviations[lagged] * upper[lagged, noise]
        # Lags that the data doesn't support only add their errors, which a large change magnifies.
        spare = slice(lagged.stop, noise.start)
        spare_effect = np.linalg.solve(self._e_colour.T, (deviations[spare] * upper[spare, noise]).T).T
        self._e = (self._e + key.diagnosis.rows[changed, spare] @ spare_effect) * self._has_moved

    def eigenvalues(self) -> tuple[Array, Array]:
        """Of the operator before, and after a ridge regression on the changed rows has corrected it."""
        x, e, ridge = self._x, self._e, 1.0
        if self._kind != "dynamics":
            x = x - x.sum(axis=0) / max(len(x), 1)
            ridge = len(self._x_colour) * max(float(np.square(e).sum()) / max(e.size, 1), 1.0)
        correction = np.linalg.solve(x.T @ x + ridge * np.eye(x.shape[1]), x.T @ e)
        return self._spectrum(self._effect), self._spectrum(self._effect + correction @ self._e_colour)

    def involvement(self) -> Array:
        """How much of the change each channel accounts for, after those that account for more."""
        directions = self._directions
        involvement = np.zeros(len(directions))
        for turn in range(min(len(directions), _MOST_CHANNELS)):
            divergence = self._divergence(self._e @ directions.T)
            chosen = int(divergence.argmax())
            if turn == 0 and len(directions) > 2:
                # With correlated noise, a third channel can mimic two that changed better than either does.
                chosen = max(self._best_pair, key=lambda channel: divergence[channel])
            if not divergence[chosen] > 0:
                break
            involvement[chosen] = divergence[chosen]
            directions = _unit_rows(
                directions - np.outer(directions @ directions[chosen], directions[chosen]), 1e-7
            )
        return involvement

    def odds_of_local_dynamics(self) -> float:
        """Log odds that the residuals of the two main channels follow from those channels' last values.

        On a wide key, a change in a few channels' dynamics is otherwise taken for one of covariance.
        """
        rows, pair = len(self._e), list(self._best_pair)
        if rows < 6:
            return -math.inf
        causes, effects = self._x @ self._x_colour[:, pair], self._e @ self._directions[pair].T
        causes, effects = (np.linalg.qr(each - each.mean(axis=0))[0] for each in (causes, effects))
        unexplained = np.maximum(1 - np.linalg.svd(causes.T @ effects, compute_uv=False) ** 2, 1e-4)
        return float(-(rows - 3) / 2 * np.log(unexplained).sum() - 2 * math.log(rows) - 3)

    @cached_property
    def _directions(self) -> Array:
        """Row j is where a disturbance of channel j alone shows in the whitened residuals."""
        return _unit_rows(np.linalg.inv(self._e_colour) * self._has_moved)

    @cached_property
    def _best_pair(self) -> tuple[int, int]:
        alone, overlap = self._e @ self._directions.T, self._directions @ self._directions.T
        rest = np.sqrt(np.where(overlap**2 < 1 - 1e-12, 1 - overlap**2, np.inf))
        second_given_first = (alone[:, None, :] - overlap * alone[:, :, None]) / rest
        together = self._divergence(alone)[:, None] + self._divergence(second_given_first)
        first, second = np.unravel_index(together.argmax(), together.shape)
        return int(first), int(second)

    def _divergence(self, residuals: Array) -> Array:
        """How far each series of residuals is from standard normal, in the way that the kind suggests."""
        rows = max(len(residuals), 1)
        if self._kind == "level":
            return np.asarray(np.square(residuals.sum(axis=0) / rows))
        variance: Array = np.square(residuals).sum(axis=0) / rows
        if self._kind == "dynamics":
            return np.asarray(np.maximum(variance - 1, 0) + 1e-3 * variance)
        return np.where(variance > 0, variance - 1 - np.log(variance + 1e-12), 0.0)

    def _spectrum(self, effect: Array) -> Array:
        operator = np.linalg.solve(self._x_colour, effect)
        width, dim = operator.shape
        return np.linalg.eigvals(np.hstack([operator, np.eye(width, width - dim)]))


def _unit_rows(rows: Array, negligible: float = 0.0) -> Array:
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.asarray(rows / np.where(lengths > negligible, lengths, np.inf))
