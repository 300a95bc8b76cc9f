"""Algorithm 1 in plain NumPy and SciPy, written from the paper and sharing no code with the kernels."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment


def moment_steps(rank):
    return max(12, 2 * rank + 4)


@dataclass
class Step:
    theta: np.ndarray
    eigenvalues: np.ndarray
    d2: float


def weighted_least_squares(before, after, rho):
    root = np.sqrt(rho ** np.arange(len(before))[::-1])[:, None]
    return np.linalg.lstsq(before * root, after * root)[0].T, (before * root).T @ (before * root)


def dominant(theta, rank):
    dim, width = theta.shape
    values = np.linalg.eigvals(np.vstack([theta, np.eye(width - dim, width)])).astype(complex)
    return np.array(sorted(values, key=lambda value: (-abs(value), -value.real, -value.imag))[:rank])


def aligned(old, new):
    return new[linear_sum_assignment(np.real(np.outer(old, new.conj())), maximize=True)[1]]


def d2_of(z, velocities, alpha):
    augmented = np.hstack([velocities, velocities.conj()])
    centred = augmented - augmented.mean(axis=0)
    n = len(velocities)
    beta = alpha * (1 - (1 - alpha) ** (2 * n)) / (2 - alpha)
    covariance = beta * centred.T @ centred.conj() / n
    deviation = np.concatenate([z, z.conj()]) - augmented.mean(axis=0)
    return (deviation.conj() @ np.linalg.pinv(covariance, rtol=1e-11, hermitian=True) @ deviation).real


def run_until_alarm(x, rho, rank, alpha, threshold, grace=100, order=1, align=aligned):
    """The armed steps by row, up to and including the first alarm."""
    lagged = np.hstack([x[order - 1 - lag : len(x) - 1 - lag] for lag in range(order)])
    warm = grace - moment_steps(rank)
    theta, scatter = weighted_least_squares(lagged[: warm - order], x[order:warm], rho)
    inverse = np.linalg.inv(scatter)  # Γ⁻¹/n
    z, velocities, steps = np.zeros(rank, complex), [], {}
    eigenvalues = align(np.zeros(rank), dominant(theta, rank))
    for n in range(warm, len(x)):
        previous, inverse = lagged[n - order], inverse / rho
        gamma = 1 / (1 + previous @ inverse @ previous)
        theta = theta + gamma * np.outer(x[n] - theta @ previous, previous @ inverse)
        inverse = inverse - gamma * np.outer(inverse @ previous, previous @ inverse)
        inverse = (inverse + inverse.T) / 2
        new = align(eigenvalues, dominant(theta, rank))
        velocities.append(new - eigenvalues)
        eigenvalues, z = new, (1 - alpha) * z + alpha * velocities[-1]
        if n >= grace:
            steps[n] = Step(theta, eigenvalues, d2_of(z, np.array(velocities), alpha))
            if steps[n].d2 > threshold:
                break
    return steps
