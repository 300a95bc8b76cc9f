"""The paper's six synthetic data sets."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from chasm_stream.evaluation import processes
from chasm_stream.evaluation.processes import Floats

DATA_SETS = ("gaussian", "student", "laplace", "huber", "sparse", "full")

# Series take these in turn, which makes the paper's ten equal bins.
_FREEDOMS = (3, 4, 5, 6, 8, 10, 12, 15, 20, 30)
_CONTAMINATIONS = (0, 0.01, 0.02, 0.05, 0.10, 0.15, 0.20, 0.25, 0.30, 0.40)
_DIMENSIONS = (2, 4, 6, 10, 15, 20, 25, 30, 35, 40)
_LEAST_SPARSE_CHANGE = 1.49  # the 90th percentile of the distance between two points of the unit disk


@dataclass(frozen=True)
class Series:
    """A stream, the first row of its new dynamics (None if it has none), and the channels that changed."""

    values: Floats
    change: int | None
    channels: tuple[int, ...]


def generate(
    data_set: str, count: int = 1000, *, seed: int = 0, length: int = 400, changes: bool = True
) -> Iterator[Series]:
    """Series of one of `DATA_SETS`, each with one change between 30% and 70% of the way, or with none."""
    if data_set not in DATA_SETS:
        raise ValueError(f"data_set must be one of {', '.join(DATA_SETS)}, not {data_set!r}")
    if length < 4:
        raise ValueError(f"length must be at least 4, not {length}")
    return (
        _series(
            np.random.default_rng([seed, DATA_SETS.index(data_set), i]), data_set, i % 10, length, changes
        )
        for i in range(count)
    )


def _series(rng: Generator, data_set: str, bin_: int, length: int, changes: bool) -> Series:
    dim = _DIMENSIONS[bin_] if data_set in ("sparse", "full") else 2
    channels = tuple(range(dim))
    if data_set == "sparse":
        channels = tuple(rng.permutation(dim)[:2].tolist())
        before, after = _sparse_operators(rng, dim, channels)
    elif data_set == "full":
        before, after = (processes.dense_operator(rng, dim) for _ in range(2))
    else:
        before, after = (processes.rotation(processes.point_in_disk(rng)) for _ in range(2))
    change = int(rng.integers(int(0.3 * length), int(0.7 * length) + 1)) if changes else length
    values = processes.autoregress(_noise(rng, data_set, bin_, length, dim), before, after, change)
    return Series(values, change, channels) if changes else Series(values, None, ())


def _sparse_operators(rng: Generator, dim: int, channels: tuple[int, ...]) -> tuple[Floats, Floats]:
    first = second = 0j
    while abs(first - second) < _LEAST_SPARSE_CHANGE:
        first, second = processes.point_in_disk(rng), processes.point_in_disk(rng)
    before, after = np.zeros((dim, dim)), np.zeros((dim, dim))
    before[np.ix_(channels, channels)] = processes.rotation(first)
    after[np.ix_(channels, channels)] = processes.rotation(second)
    return before, after


def _noise(rng: Generator, data_set: str, bin_: int, length: int, dim: int) -> Floats:
    match data_set:
        case "student":
            return processes.student_noise(rng, length, dim, _FREEDOMS[bin_])
        case "laplace":
            return processes.laplace_noise(rng, length, dim)
        case "huber":
            return processes.huber_noise(rng, length, dim, _CONTAMINATIONS[bin_])
    return processes.gaussian_noise(rng, length, dim)
