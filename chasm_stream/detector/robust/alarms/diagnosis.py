"""The latest rows as the model whitens them, which an alarm is judged from."""

from chasm_stream.detector.numerics.vectors import copy
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import seldom

_LONGEST = 1e4


class Diagnosis(Block):
    """Only transitions are kept, newest first."""

    length: int = scratch(dtype="i8")  # of the window, in rows
    count: int = scratch(dtype="i8")
    ages: Array = scratch(TRACEABLE, dtype="i8")  # in rows before the alarm's
    rows: Array = scratch(TRACEABLE, "columns")  # (1, x̃, ẽ)
    errors: Array = scratch(TRACEABLE, "dim")  # ẽ as a linear function of e, unlike that in `rows`
    varies: Array = scratch("columns", dtype="i1")  # in the model, or in any of these rows


@seldom
def keep_row(diagnosis: Diagnosis, age: int, model: Model) -> None:
    row, first = diagnosis.rows[age], 1 + len(model.regressors)
    row[0] = 1.0
    copy(row[1:first], model.regressors)
    copy(row[first:], model.residual)
    for j in range(len(row)):
        row[j] = min(max(row[j], -_LONGEST), _LONGEST)
    for j in range(len(model.residual)):
        diagnosis.errors[age, j] = model.innovations[first + j] * model.precision[first + j]


@seldom
def close_up(diagnosis: Diagnosis, model: Model) -> None:
    """Leave out the ages that have no row."""
    rows, count = diagnosis.rows, 0
    copy(diagnosis.varies, model.live)
    for age in range(diagnosis.length):
        if rows[age, 0]:
            for j in range(rows.shape[1]):
                rows[count, j] = rows[age, j]
                diagnosis.varies[j] |= rows[age, j] != 0
            copy(diagnosis.errors[count], diagnosis.errors[age])
            diagnosis.ages[count] = age
            count += 1
    diagnosis.count = count
