"""What counts as a usable number."""

import math

from chasm_stream.detector.runtime.jit import inlined

LARGEST_READING = 1e30
"""Larger numbers are sentinels in practice, and their squares could overflow."""


@inlined
def usable(value: float) -> float:
    """The value, or NaN if it is missing."""
    return value if abs(value) <= LARGEST_READING else math.nan
