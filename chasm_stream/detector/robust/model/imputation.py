"""Fill missing values with a draw from the model, so that a filled row scores like a complete one.

Filling with a prediction would shrink the covariance, and skipping the row would leave a wide key with
nothing to learn from. The draws depend only on the observation's index, so a replay repeats them.
"""

import math

from chasm_stream.detector.numerics.regression import to_innovations, upper_row
from chasm_stream.detector.numerics.vectors import add_multiple, clear, copy, dot, scale
from chasm_stream.detector.robust.model.autoregression import Model
from chasm_stream.detector.robust.preparation.channels import Channels, draw
from chasm_stream.detector.runtime.fields import Array, Block, scratch
from chasm_stream.detector.runtime.jit import kernel, seldom


class Imputation(Block):
    free: Array = scratch("columns", "columns")  # an orthonormal basis of what the missing values can move
    whitened: Array = scratch("columns")
    pull: Array = scratch("columns")


@seldom
def fill_with_centre(model: Model) -> None:
    for j in range(len(model.row)):
        if math.isnan(model.row[j]):
            model.row[j] = 0.0


@kernel
def impute(work: Imputation, model: Model, channels: Channels, index: int) -> None:
    """Whiten the row, and replace its component along the missing values by standard normal noise."""
    row, whitened, pull = model.row, work.whitened, work.pull
    missing = _span_missing(work, model)
    fill_with_centre(model)
    copy(whitened, row)
    to_innovations(model.regression, whitened, 0)
    for j in range(1, len(row)):
        whitened[j] *= model.precision[j]
        noise = draw(channels, (j - 1) % len(model.residual), index, len(row), j)
        pull[j] = model.live[j] * noise - whitened[j]
    pull[0] = 0.0
    for k in range(missing):
        add_multiple(whitened, dot(pull, work.free[k]), work.free[k])

    clear(row)
    for j in range(len(row)):
        innovation = whitened[j] / model.precision[j]
        row[j] += innovation
        add_multiple(row[j + 1 :], innovation, upper_row(model.regression, j))


@kernel
def _span_missing(work: Imputation, model: Model) -> int:
    found = 0
    for column in range(len(model.row) - 1, 0, -1):
        if math.isnan(model.row[column]):
            direction = work.free[found]
            clear(direction)
            direction[column] = 1.0
            to_innovations(model.regression, direction[column:], column)
            for j in range(column, len(direction)):
                direction[j] *= model.precision[j]
            for k in range(found):
                add_multiple(direction, -dot(direction, work.free[k]), work.free[k])
            scale(direction, 1 / math.sqrt(dot(direction, direction)))
            found += 1
    return found
