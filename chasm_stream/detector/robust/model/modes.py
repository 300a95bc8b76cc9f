"""The dominant modes of the learned operator, and how an observation moves their eigenvalues."""

import math

from chasm_stream.detector.numerics.null_vectors import find_null_vectors
from chasm_stream.detector.numerics.regression import to_innovations, upper_row
from chasm_stream.detector.numerics.spectrum import Spectrum, follow_spectrum
from chasm_stream.detector.numerics.vectors import clear, copy, dot, scale, squared_modulus
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.runtime.fields import Array, Block, count, part, scratch, setting, state
from chasm_stream.detector.runtime.jit import seldom


class Modes(Block):
    """To first order, eigenvalue i moves by a multiple of (leftᵢ · ẽ)(rightᵢ · x̃)."""

    fixed_order: int = setting(dtype="i8")  # 0 to choose
    order: int = count(most="lags", dtype="i2")
    left: Array = state("rank", "dim", dtype="c8")
    right: Array = state("rank", "width", dtype="c8")
    spectrum: Spectrum = part(Spectrum)
    matrix: Array = scratch("dim", "dim", dtype="c16")
    swaps: Array = scratch("dim", dtype="i8")
    u: Array = scratch("width", dtype="c16")
    w: Array = scratch("dim", dtype="c16")
    effect: Array = scratch("dim")


@seldom
def refresh_modes(modes: Modes, model: Model) -> None:
    """Find the modes again. This is cubic work, but they move slowly, so it is seldom done."""
    modes.order = modes.fixed_order or _supported_order(modes, model)
    width = modes.order * len(model.residual)
    follow_spectrum(modes.spectrum, model.regression, 1, width)
    clear(modes.left)
    clear(modes.right)
    eigenvalues = modes.spectrum.eigenvalues
    for i in range(len(eigenvalues)):
        twin = i
        for earlier in range(i):
            if eigenvalues[earlier] == eigenvalues[i].conjugate():
                twin = earlier
        if twin < i:
            for j in range(modes.left.shape[1]):
                modes.left[i, j] = modes.left[twin, j].conjugate()
            for j in range(width):
                modes.right[i, j] = modes.right[twin, j].conjugate()
        elif abs(eigenvalues[i].real) + abs(eigenvalues[i].imag) > 1e-6:
            _find_eigenvectors(modes, eigenvalues[i])
            _whiten_eigenvectors(modes, model, modes.left[i], modes.right[i, :width])


@seldom
def _supported_order(modes: Modes, model: Model) -> int:
    """The number of lags with the best Bayesian information criterion."""
    dim, width, effect = len(model.residual), len(model.regressors), modes.effect
    pivots = model.regression.pivots
    penalty = math.frexp(pivots[0])[1] * math.log(2)
    best, gain = 1, 0.0
    for j in range(dim, width):
        if model.live[1 + j]:
            copy(effect, upper_row(model.regression, 1 + j)[width - j - 1 :])
            to_innovations(model.regression, effect, 1 + width)
            for k in range(dim):
                if model.live[1 + width + k]:
                    gain += pivots[1 + j] * (effect[k] * model.precision[1 + width + k]) ** 2 - penalty
        if (j + 1) % dim == 0 and gain > 0:
            best, gain = (j + 1) // dim, 0.0
    return best


@seldom
def _find_eigenvectors(modes: Modes, eigenvalue: complex) -> None:
    """Leave in u and w the vectors for which dλ = wᵀ dΘ u.

    They are null vectors of P(λ) = I − Σ λ⁻ˡ Θₗ, which is smaller than the companion matrix.
    """
    operator, u, w = modes.spectrum.operator, modes.u, modes.w
    dim, inverse = len(w), eigenvalue.conjugate() * (1 / squared_modulus(eigenvalue))
    for i in range(dim):
        for j in range(dim):
            entry = 0j
            for lag in range(modes.order - 1, -1, -1):
                entry = (entry + operator[lag * dim + j, i]) * inverse
            modes.matrix[i, j] = (i == j) - entry
    find_null_vectors(modes.matrix, modes.swaps, w, u[:dim])
    for j in range(dim, modes.order * dim):
        u[j] = u[j - dim] * inverse
    slope = 0j  # wᵀP′(λ)u, whose phase is all that matters
    for j in range(modes.order * dim):
        slope += (j // dim + 1) * inverse * u[j] * dot(w, operator[j])
    scale(w, slope.conjugate())


@seldom
def _whiten_eigenvectors(modes: Modes, model: Model, left: Array, right: Array) -> None:
    """Rewrite wᵀe as left · ẽ and kᵀu as right · x̃, and scale both to unit length."""
    u, w, first = modes.u[: len(right)], modes.w, 1 + len(model.regressors)
    to_innovations(model.regression, u, 1)
    for j in range(len(u)):
        u[j] *= model.live[1 + j] * model.precision[1 + j]
    for j in range(len(w)):
        w[j] += dot(w[j + 1 :], upper_row(model.regression, first + j))
        w[j] *= model.live[first + j] / model.precision[first + j]
    _store_unit(left, w)
    _store_unit(right, u)


@seldom
def _store_unit(target: Array, vector: Array) -> None:
    length = 0.0
    for j in range(len(vector)):
        length += squared_modulus(vector[j])
    if 1e-300 < length < 1e300:
        for j in range(len(vector)):
            target[j] = vector[j] * (1 / math.sqrt(length))
