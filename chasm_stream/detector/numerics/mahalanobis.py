"""CHASM's D²: the Mahalanobis distance of an improper complex vector (the paper's section 3.3)."""

from chasm_stream.detector.runtime.fields import Array
from chasm_stream.detector.runtime.jit import kernel

_SINGULAR = 1e-10


@kernel
def complex_mahalanobis(z: Array, covariance: Array, pseudo: Array, work: Array) -> tuple[float, int]:
    """D² of z, and its degrees of freedom. `work` is a square matrix of side 2r + 1.

    The eigenvalues of a real operator are real or conjugate, so the augmented covariance is singular
    as a rule. This is the equal distance of (Re z, Im z), taken on its covariance's range.
    """
    rank = len(z)
    side, trace = 2 * rank, 0.0
    for i in range(rank):
        trace += covariance[i, i].real
        work[i, side], work[rank + i, side] = z[i].real, z[i].imag
        for j in range(rank):
            work[i, j] = (covariance[i, j].real + pseudo[i, j].real) / 2
            work[i, rank + j] = (pseudo[i, j].imag - covariance[i, j].imag) / 2
            work[rank + i, rank + j] = (covariance[i, j].real - pseudo[i, j].real) / 2

    d2, freedom = 0.0, 0
    for i in range(side):
        if work[i, i] > _SINGULAR * trace + 1e-28:
            inverse = 1.0 / work[i, i]
            d2 += work[i, side] * work[i, side] * inverse
            freedom += 1
            for j in range(i + 1, side):
                factor = work[i, j] * inverse
                for k in range(j, side + 1):
                    work[j, k] -= factor * work[i, k]
    return d2, freedom
