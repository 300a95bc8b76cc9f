"""Whether a price still moves with its siblings.

The size of its residuals can't tell, since volatility comes and goes. So its return and theirs are each
divided by their recent size, and their product is bounded, which gives a robust correlation for each row.
"""

from chasm_stream.detector.runtime.fields import Array, Block, count, state
from chasm_stream.detector.runtime.jit import kernel

_SIZE_ROWS, _YOUTH_ROWS, _USUAL_ROWS = 16, 64, 2048
_LEAST_AGREEMENT = 0.1
_LARGEST_RETURN = 100.0


class Agreement(Block):
    rows: Array = count("curves", most=_USUAL_ROWS, dtype="i2")
    own_size: Array = state("curves", dtype="f4")
    common_size: Array = state("curves", dtype="f4")
    # Means, whose ratio is the usual agreement.
    product: Array = state("curves", dtype="f4")
    weight: Array = state("curves", dtype="f4")


@kernel
def discord_of(agreement: Agreement, c: int, own: float, common: float, learns: bool) -> float:
    """On average it is 0 while the two returns agree as usual, and 1 once they are unrelated."""
    if common == 0 or abs(own) + abs(common) > _LARGEST_RETURN:
        return 0.0
    rows = min(agreement.rows[c] + 1, _USUAL_ROWS)
    agreement.own_size[c] += (abs(own) - agreement.own_size[c]) / min(rows, _SIZE_ROWS)
    agreement.common_size[c] += (abs(common) - agreement.common_size[c]) / min(rows, _SIZE_ROWS)
    a, b = own / (abs(agreement.own_size[c]) + 1e-30), common / (abs(agreement.common_size[c]) + 1e-30)
    # A row in which the siblings hardly move says little.
    weight = min(abs(b), 1.0)
    product = weight * 2 * a * b / (a * a + b * b + 1)
    usual_product, usual_weight = agreement.product[c], agreement.weight[c]
    if learns:
        agreement.rows[c] = rows
        agreement.product[c] += (product - usual_product) / rows
        agreement.weight[c] += (weight * weight - usual_weight) / rows
    if rows < _YOUTH_ROWS or not abs(usual_product) > _LEAST_AGREEMENT * usual_weight > 0:
        return 0.0
    return float(weight * weight / usual_weight - product / usual_product)
