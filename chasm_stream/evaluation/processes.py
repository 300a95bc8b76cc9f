"""Random operators and noise, as in the paper's appendix "Synthetic data sets"."""

import numba
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import linalg, special

Floats = NDArray[np.float64]

_LARGEST_CONDITION = 15


def point_in_disk(rng: Generator) -> complex:
    return complex(np.sqrt(rng.uniform()) * np.exp(2j * np.pi * rng.uniform()))


def rotation(eigenvalue: complex) -> Floats:
    """The real 2 × 2 operator with this eigenvalue and its conjugate."""
    return np.array([[eigenvalue.real, -eigenvalue.imag], [eigenvalue.imag, eigenvalue.real]])


def dense_operator(rng: Generator, dim: int) -> Floats:
    """A random real canonical form, under a similarity transform of bounded condition."""
    pairs = int(rng.integers(dim // 2 + 1))
    real = [point_in_disk(rng).real for _ in range(dim - 2 * pairs)]
    canonical = linalg.block_diag(*real, *(rotation(point_in_disk(rng)) for _ in range(pairs)))
    left, singular, right = np.linalg.svd(rng.normal(size=(dim, dim)))
    basis = left * np.maximum(singular, singular[0] / _LARGEST_CONDITION) @ right
    return np.asarray(basis @ canonical @ np.linalg.inv(basis))


def gaussian_noise(rng: Generator, length: int, dim: int) -> Floats:
    """Noise of covariance SᵀS, where S has uniform entries."""
    root = rng.uniform(-1, 1, (dim, dim))
    return rng.normal(size=(length, dim)) @ root


def student_noise(rng: Generator, length: int, dim: int, freedom: float) -> Floats:
    return gaussian_noise(rng, length, dim) * np.sqrt(freedom / rng.chisquare(freedom, (length, 1)))


def laplace_noise(rng: Generator, length: int, dim: int) -> Floats:
    """Laplace marginals, joined by a Gaussian copula."""
    root = rng.uniform(-1, 1, (dim, dim))
    deviations = np.linalg.norm(root, axis=0)
    normal = rng.normal(size=(length, dim)) @ root / deviations
    standard = -np.sign(normal) * np.log(2 * special.ndtr(-np.abs(normal)))
    return np.asarray(standard * deviations / np.sqrt(2))


def huber_noise(rng: Generator, length: int, dim: int, contamination: float) -> Floats:
    return rng.normal(size=(length, dim)) * np.where(rng.uniform(size=(length, 1)) < contamination, 3, 1)


@numba.njit()
def autoregress(noise: Floats, before: Floats, after: Floats, change: int) -> Floats:
    """xₜ = Θₜ xₜ₋₁ + εₜ from x₋₁ = 0, where Θₜ is `before` until row `change` and then `after`."""
    values = noise.copy()
    for t in range(1, len(values)):
        operator = before if t < change else after
        for i in range(len(operator)):
            for j in range(len(operator)):
                values[t, i] += operator[i, j] * values[t - 1, j]
    return values
