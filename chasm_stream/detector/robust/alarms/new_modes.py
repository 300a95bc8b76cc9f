"""The eigenvalues of the operator, once a ridge regression on the changed rows has corrected it."""

from chasm_stream.detector.numerics.regression import Regression, forget_all, learn, solve_operator, upper_row
from chasm_stream.detector.numerics.spectrum import Spectrum, rank_eigenvalues
from chasm_stream.detector.numerics.vectors import add_multiple, clear, copy, dot, scale
from chasm_stream.detector.robust.alarms.changed_rows import ChangedRows
from chasm_stream.detector.robust.alarms.diagnosis import Diagnosis
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.runtime.fields import Array, Block, scratch, scratch_part
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.settings import DYNAMICS


class Correction(Block):
    ridge: Regression = scratch_part(Regression)
    row: Array = scratch("columns")


@kernel
def find_new_modes(
    correction: Correction,
    changed: ChangedRows,
    diagnosis: Diagnosis,
    model: Model,
    kind: int,
    spectrum: Spectrum,
) -> None:
    """Leaves them in the spectrum's candidates."""
    dim, first, operator = len(model.residual), 1 + len(model.regressors), spectrum.operator
    _regress(correction, changed, diagnosis, kind)
    solve_operator(correction.ridge, 1, changed.lagged, dim, operator)
    # That predicts ẽ from x̃. Colour both, and add what the model predicts.
    for j in range(changed.lagged - 1, -1, -1):
        effect, coefficients = operator[j], upper_row(model.regression, 1 + j)
        for k in range(dim - 1, -1, -1):
            effect[k] /= model.precision[first + k]
            add_multiple(effect[k + 1 :], effect[k], upper_row(model.regression, first + k))
        scale(effect, model.precision[1 + j])
        add_multiple(effect, 1.0, coefficients[len(coefficients) - dim :])
        for k in range(j + 1, changed.lagged):
            add_multiple(effect, -coefficients[k - j - 1], operator[k])
    rank_eigenvalues(spectrum, changed.lagged)


@inlined
def _regress(correction: Correction, changed: ChangedRows, diagnosis: Diagnosis, kind: int) -> None:
    """Unless the dynamics changed, the mean is free and the operator is held firmly."""
    ridge, row, dim, squares = correction.ridge, correction.row, changed.errors.shape[1], 0.0
    for t in range(changed.count):
        squares += dot(changed.errors[t], changed.errors[t])
    firmness = 1.0 if kind == DYNAMICS else changed.lagged * max(squares / max(changed.count * dim, 1), 1.0)
    forget_all(ridge)
    clear(ridge.noise_floor)
    for j in range(changed.lagged):
        ridge.pivots[1 + j] = firmness
    clear(row)
    row[0] = kind != DYNAMICS
    for t in range(changed.count):
        copy(row[1 : 1 + changed.lagged], diagnosis.rows[t, 1:])
        copy(row[len(row) - dim :], changed.errors[t])
        learn(ridge, row, 1.0, 1.0)
