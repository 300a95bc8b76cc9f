"""Pseudo-random numbers that depend only on a counter, so that a replay repeats them."""

import math

import numpy as np

from chasm_stream.detector.runtime.jit import kernel

NOISE_ROWS = 1009
"""The draws repeat after this many rows. All keys share them, so a rare run would alarm in all at once."""


@kernel
def normal(counter: int) -> float:
    """Nearly standard normal: the sum of the eight bytes of a SplitMix64 hash."""
    bits = np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    total = 0.0
    for byte in range(8):
        total += float((bits >> np.uint64(8 * byte)) & np.uint64(255))
    return (total - 8 * 127.5) / math.sqrt(8 * (256**2 - 1) / 12)
