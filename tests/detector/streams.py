"""Seeded streams for the detector's tests."""

import numpy as np

from chasm_stream.evaluation.processes import autoregress, dense_operator


def changing(dim, seed=0, length=400, segments=3):
    """A stream whose dynamics are drawn again every `length` rows."""
    rng = np.random.default_rng([seed, dim])
    operators = [dense_operator(rng, dim) for _ in range(segments)]
    return np.vstack([autoregress(rng.normal(size=(length, dim)), each, each, 0) for each in operators])
