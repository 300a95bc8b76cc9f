"""Each key picks the row of its first model, or keys that start together would stall a worker together."""

from chasm_stream.detector.robust.preparation.history import HISTORY, History
from chasm_stream.detector.runtime.jit import seldom

EARLIEST_SHARE = 0.75
"""A model can be fitted early, but not before this share of the rows that it usually waits for."""

_ROWS_LOOKED_AT = 16
_MULTIPLIER, _MODULUS = 48_271, 2**31 - 1  # Lehmer's generator


@seldom
def is_chosen_row(history: History, observations: int, rows_left: int) -> bool:
    """True with a chance that makes this row and each of those left equally likely.

    The draw comes from where the readings turned, which neither a replay nor other units change.
    """
    steps, draw = history.steps, 1
    for back in range(1, _ROWS_LOOKED_AT):
        place = (observations - back) % HISTORY
        for j in range(steps.shape[1]):
            step, before = steps[place, j], steps[place - 1, j]
            draw = (draw + (step < 0 < before or before < 0 < step)) * _MULTIPLIER % _MODULUS
    return draw % (rows_left + 1) == 0
