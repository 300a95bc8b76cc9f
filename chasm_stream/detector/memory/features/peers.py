"""Predict one quantity of each channel from the same quantity of the other channels, at the same moment."""

import math

from chasm_stream.detector.memory.features.rows import OUTLYING
from chasm_stream.detector.runtime.fields import Array, Block, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom
from chasm_stream.detector.runtime.lanes import LANES, load, store

# Channels are peers only within a group, which keeps a wide key's work and state in bounds.
_MOST_WEIGHTS, _SMALLEST_GROUP = 2400, 16
_FARTHEST = 3 * OUTLYING  # that one channel can count for, or a flag's first move would upset all others
_RIDGE = 0.01


class Peers(Block):
    scatter: Array = state("groups", "group_pairs")  # each group's covariance, as a lower triangle
    weights: Array = state("dim", "group", dtype="f4")  # row i is what channel i adds to each prediction
    precision: Array = state("dim", dtype="f4")  # 1/σ when the weights were fitted
    standard: Array = scratch("dim", LANES)
    inverse: Array = scratch("group", "group")


def peer_sizes(dim: int) -> dict[str, int]:
    groups = math.ceil(dim / max(_MOST_WEIGHTS // dim, _SMALLEST_GROUP))
    group = math.ceil(dim / groups)
    return {"groups": groups, "group": group, "group_pairs": group * (group + 1) // 2}


@kernel
def learn_peers(peers: Peers, rows: Array, rate: float) -> None:
    """Take in rows whose mean is zero. Column t of `rows` is one moment."""
    dim, group = peers.weights.shape
    moments = rows.shape[1]
    for g in range(len(peers.scatter)):
        first, pair = g * group, 0
        for i in range(first, min(first + group, dim)):
            for j in range(first, i + 1):
                product = 0.0
                for t in range(moments):
                    product += rows[i, t] * rows[j, t]
                peers.scatter[g, pair] += rate * (product / moments - peers.scatter[g, pair])
                pair += 1


@inlined
def predict(peers: Peers, rows: Array, predictions: Array, moments: int) -> None:
    """`predictions` has LANES columns, of which the first `moments` mean something."""
    dim, group = peers.weights.shape
    for g in range(len(peers.scatter)):
        first, end = g * group, min((g + 1) * group, dim)
        for i in range(first, end):
            for t in range(moments):
                peers.standard[i, t] = min(max(rows[i, t] * peers.precision[i], -_FARTHEST), _FARTHEST)
        for j in range(first, end):
            total = peers.weights[first, j - first] * load(peers.standard[first], 0)
            for i in range(first + 1, end):
                total = total + peers.weights[i, j - first] * load(peers.standard[i], 0)
            deviation = 1 / peers.precision[j] if peers.precision[j] else 0.0
            store(predictions[j], 0, deviation * total)


@seldom
def fit_peers(peers: Peers, samples: float) -> None:
    """Ridge regressions of every channel on the others, all from one inverse of the correlations."""
    dim, group = peers.weights.shape
    inverse, precision = peers.inverse, peers.precision
    for g in range(len(peers.scatter)):
        first, size, pair = g * group, min(group, dim - g * group), 0
        for i in range(size):
            variance = peers.scatter[g, pair + i]
            precision[first + i] = 1 / math.sqrt(variance) if variance > 1e-70 else 0.0
            for j in range(i):
                correlation = peers.scatter[g, pair + j] * precision[first + i] * precision[first + j]
                inverse[i, j] = inverse[j, i] = correlation
            inverse[i, i] = 1 + _RIDGE + size / samples
            pair += i + 1
        _invert(inverse, size)
        for i in range(size):
            for j in range(size):
                weight = -inverse[i, j] / inverse[j, j]
                peers.weights[first + i, j] = weight if i != j and abs(weight) < 1e3 else 0.0


@kernel
def _invert(matrix: Array, size: int) -> None:
    """Gauss-Jordan in place. The matrix is positive definite, so it needs no pivoting."""
    for k in range(size):
        pivot = 1 / matrix[k, k]
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] *= pivot
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
