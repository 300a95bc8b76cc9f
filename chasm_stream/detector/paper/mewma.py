"""The complex MEWMA chart on the spectral velocity (the paper's section 3.3)."""

from chasm_stream.detector.numerics.mahalanobis import complex_mahalanobis
from chasm_stream.detector.numerics.vectors import clear
from chasm_stream.detector.paper.state import Mewma
from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import kernel, seldom


@seldom
def reset_mewma(chart: Mewma) -> None:
    chart.steps = 0
    chart.transient = 1.0
    clear(chart.z)
    clear(chart.mean)
    clear(chart.scatter)
    clear(chart.pseudo_scatter)


@kernel
def update_mewma(chart: Mewma, velocity: Array) -> tuple[float, int]:
    """Take in vₙ, and return D²ₙ with its degrees of freedom."""
    alpha, z, deviation = chart.alpha, chart.z, chart.deviation
    _update_moments(chart, velocity)
    for i in range(len(z)):
        z[i] = (1 - alpha) * z[i] + alpha * velocity[i]
        deviation[i] = z[i] - chart.mean[i]
    chart.transient = chart.transient * (1 - alpha) * (1 - alpha) if chart.transient > 1e-20 else 0.0
    beta = alpha * (1 - chart.transient) / (2 - alpha)
    distance, freedom = complex_mahalanobis(deviation, chart.scatter, chart.pseudo_scatter, chart.work)
    return distance * chart.steps / beta, freedom


@kernel
def _update_moments(chart: Mewma, velocity: Array) -> None:
    """Welford's recursion for the mean, covariance and pseudo-covariance."""
    chart.steps += 1
    share, deviation = 1.0 / chart.steps, chart.deviation
    for i in range(len(velocity)):
        deviation[i] = velocity[i] - chart.mean[i]
        chart.mean[i] += share * deviation[i]
    for i in range(len(velocity)):
        for j in range(len(velocity)):
            chart.scatter[i, j] += (1 - share) * deviation[i] * deviation[j].conjugate()
            chart.pseudo_scatter[i, j] += (1 - share) * deviation[i] * deviation[j]
