"""The dominant eigenvalues of the operator, each followed from one step to the next."""

from chasm_stream.detector.numerics.alignment import Assignment, align
from chasm_stream.detector.numerics.eigenvalues import find_eigenvalues
from chasm_stream.detector.numerics.regression import Regression, solve_operator
from chasm_stream.detector.numerics.vectors import clear, copy, squared_modulus
from chasm_stream.detector.runtime.fields import Array, Block, part, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom

_LARGEST_SQUARED_MODULUS = 1e100


class Spectrum(Block):
    eigenvalues: Array = state("rank", dtype="c16")  # λ, aligned
    previous: Array = scratch("rank", dtype="c16")
    operator: Array = scratch("width", "dim")  # Θᵀ
    companion: Array = scratch("width", "width")
    candidates: Array = scratch("width", dtype="c16")
    work: Array = scratch(2, "width")
    assignment: Assignment = part(Assignment)


@kernel
def follow_spectrum(spectrum: Spectrum, regression: Regression, first: int, width: int) -> None:
    """λ ← Π σ(Θ | r), for the operator on the `width` regressors that start at column `first`."""
    solve_operator(regression, first, width, spectrum.operator.shape[1], spectrum.operator)
    rank_eigenvalues(spectrum, width)
    copy(spectrum.previous, spectrum.eigenvalues)
    align(spectrum.assignment, spectrum.previous, spectrum.candidates, spectrum.eigenvalues)


@kernel
def rank_eigenvalues(spectrum: Spectrum, width: int) -> None:
    """Leave the eigenvalues of the operator's first `width` rows in `candidates`, the dominant ones first."""
    _stack_lags(spectrum.operator, width, spectrum.companion)
    clear(spectrum.candidates)
    find_eigenvalues(spectrum.companion, width, spectrum.candidates, spectrum.work)
    _move_dominant_first(spectrum.candidates, len(spectrum.eigenvalues))


@inlined
def _stack_lags(operator: Array, width: int, companion: Array) -> None:
    """The transposed companion matrix, which turns a VAR(p) into a VAR(1)."""
    dim = operator.shape[1]
    for i in range(width):
        copy(companion[i, :dim], operator[i])
        for j in range(dim, width):
            companion[i, j] = j == i + dim


@seldom
def _move_dominant_first(values: Array, rank: int) -> None:
    for i in range(len(values)):
        if not squared_modulus(values[i]) < _LARGEST_SQUARED_MODULUS:
            values[i] = 0
    for i in range(rank):
        for j in range(i + 1, len(values)):
            if _dominates(values[j], values[i]):
                values[i], values[j] = values[j], values[i]


@inlined
def _dominates(a: complex, b: complex) -> bool:
    """Compare by modulus. Ties go to the larger real part, then to the upper of a conjugate pair."""
    if squared_modulus(a) != squared_modulus(b):
        return squared_modulus(a) > squared_modulus(b)
    return a.real > b.real if a.real != b.real else a.imag > b.imag
