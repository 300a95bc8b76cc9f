"""Recursive DMD with forgetting (the paper's section 3.1), in square-root form.

The paper updates Γ⁻¹ and Θ. Here one factorisation UᵀDU holds the weighted scatter of the rows
(regressors, next observation), and each row updates it by Gentleman's rotations. Θ is the same, but
there is no prior to choose and no inverse to wind up, and U also whitens regressors and residuals.
"""

from chasm_stream.detector.numerics.vectors import add_multiple, clear, copy, scale
from chasm_stream.detector.runtime.fields import Array, Block, scratch, state
from chasm_stream.detector.runtime.jit import inlined, kernel, seldom


class Regression(Block):
    upper: Array = state("upper_cells")  # U above its unit diagonal, row after row
    pivots: Array = state("pivots")  # D: the scatter of each column that earlier columns don't explain
    noise_floor: Array = scratch("columns")  # squares below this are rounding error; set before `learn`
    remainder: Array = scratch("columns")


def regression_sizes(columns: int, pivots: int) -> dict[str, int]:
    """Sizes for rows of `columns` numbers, of which the first `pivots` explain those after them."""
    return {"columns": columns, "pivots": pivots, "upper_cells": pivots * (2 * columns - pivots - 1) // 2}


@inlined
def upper_row(regression: Regression, j: int) -> Array:
    """U[j, j+1:], the coefficients of column j's innovation in each later column."""
    columns = len(regression.remainder)
    start = j * (2 * columns - j - 1) // 2
    return regression.upper[start : start + columns - j - 1]


@seldom
def forget_all(regression: Regression) -> None:
    clear(regression.upper)
    clear(regression.pivots)


@kernel
def learn(regression: Regression, row: Array, weight: float, rho: float) -> None:
    """UᵀDU ← ρ UᵀDU + weight · row rowᵀ."""
    pivots, remainder, noise_floor = regression.pivots, regression.remainder, regression.noise_floor
    scale(pivots, rho)
    copy(remainder, row)
    for j in range(len(pivots)):
        innovation = remainder[j]
        coefficients, later = upper_row(regression, j), remainder[j + 1 :]
        pivot = pivots[j] + weight * innovation * innovation
        if pivot <= noise_floor[j]:  # a constant or duplicated column explains nothing new
            add_multiple(later, -innovation, coefficients)
            continue
        inverse = 1.0 / pivot
        kept, gain = pivots[j] * inverse, weight * innovation * inverse
        for k in range(len(later)):
            coefficient, value = coefficients[k], later[k]
            coefficients[k] = kept * coefficient + gain * value
            later[k] = value - innovation * coefficient
        pivots[j] = pivot
        weight *= kept


@seldom
def learn_scatter(regression: Regression, scatter: Array) -> None:
    """UᵀDU ← a scatter's upper triangle, which is destroyed. Cheaper than `learn`, but less exact."""
    for j in range(len(scatter)):
        coefficients, explains = upper_row(regression, j), scatter[j, j] > regression.noise_floor[j]
        regression.pivots[j] = scatter[j, j] if explains else 0.0
        for k in range(j + 1, len(scatter)):
            coefficients[k - j - 1] = scatter[j, k] / scatter[j, j] if explains else 0.0
            add_multiple(scatter[k, k:], -coefficients[k - j - 1], scatter[j, k:])


@kernel
def to_innovations(regression: Regression, row: Array, first: int) -> None:
    """Replace each entry of a row, which starts at column `first`, by what earlier ones don't predict."""
    for j in range(len(row) - 1):
        add_multiple(row[j + 1 :], -row[j], upper_row(regression, first + j))


@kernel
def solve_operator(regression: Regression, first: int, width: int, dim: int, transposed: Array) -> None:
    """Write Θᵀ, which predicts the last `dim` columns from the `width` columns that start at `first`."""
    for j in range(width - 1, -1, -1):
        coefficients, target = upper_row(regression, first + j), transposed[j, :dim]
        copy(target, coefficients[len(coefficients) - dim :])
        for k in range(j + 1, width):
            add_multiple(target, -coefficients[k - j - 1], transposed[k])
