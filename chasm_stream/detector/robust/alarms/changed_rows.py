"""The residuals since a change, and what they look like from each channel."""

import math

from chasm_stream.detector.numerics.regression import to_innovations, upper_row
from chasm_stream.detector.numerics.vectors import add_multiple, clear, dot, scale
from chasm_stream.detector.robust.alarms.diagnosis import Diagnosis
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.robust.preparation.history import TRACEABLE
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import inlined, kernel
from chasm_stream.detector.settings import LEVEL


class ChangedRows(Block):
    """They are the diagnosis's first `count` rows."""

    count: int = scratch(dtype="i8")
    lagged: int = scratch(dtype="i8")  # the regressors that the data supports
    errors: Array = scratch(TRACEABLE, "dim")
    # Row j is where a disturbance of channel j alone shows in the whitened residuals.
    directions: Array = scratch("dim", "dim")
    samples: int = scratch(dtype="i8")  # for a change of level, only the rows' mean
    alone: Array = scratch("dim", TRACEABLE)  # the residuals along each direction


@kernel
def gather_changed(changed: ChangedRows, diagnosis: Diagnosis, model: Model, order: int, rows: int) -> None:
    dim, first, count = len(model.residual), 1 + len(model.regressors), 0
    while count < diagnosis.count and diagnosis.ages[count] < rows:
        errors = changed.errors[count]
        clear(errors)
        # Lags that the data doesn't support only add their errors, which a large change magnifies.
        for j in range(1 + order * dim, first):
            effect = upper_row(model.regression, j)[first - j - 1 :]
            add_multiple(errors, diagnosis.rows[count, j] / model.precision[j], effect)
        if 1 + order * dim < first:
            to_innovations(model.regression, errors, first)
        for j in range(dim):
            error = diagnosis.errors[count, j] + errors[j] * model.precision[first + j]
            errors[j] = error * diagnosis.varies[first + j]
        count += 1
    changed.count, changed.lagged = count, order * dim


@kernel
def look_from_channels(changed: ChangedRows, diagnosis: Diagnosis, model: Model, kind: int) -> None:
    first, count = 1 + len(model.regressors), changed.count
    changed.samples = 1 if kind == LEVEL else count
    for j in range(len(model.residual)):
        clear(changed.directions[j])
        direction, alone, total = changed.directions[j, j:], changed.alone[j], 0.0
        direction[0] = 1.0
        to_innovations(model.regression, direction, first + j)
        for k in range(len(direction)):
            direction[k] *= model.precision[first + j + k] * diagnosis.varies[first + j + k]
        scale(direction, inverse_length(direction, 0.0))
        for t in range(count):
            alone[t] = dot(direction, changed.errors[t, j:])
            total += alone[t]
        if kind == LEVEL:
            alone[0] = total / max(count, 1)


@inlined
def inverse_length(vector: Array, negligible: float) -> float:
    length = math.sqrt(dot(vector, vector))
    return 1 / length if length > negligible else 0.0
