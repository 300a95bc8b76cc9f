"""Seeded streams for the detector's tests."""

import numpy as np

from chasm_stream.evaluation.processes import autoregress, dense_operator, rotation


def changing(dim, seed=0, length=400, segments=3):
    """A stream whose dynamics are drawn again every `length` rows."""
    rng = np.random.default_rng([seed, dim])
    operators = [dense_operator(rng, dim) for _ in range(segments)]
    return np.vstack([autoregress(rng.normal(size=(length, dim)), each, each, 0) for each in operators])


def flipping(seed, change, after=200):
    """Two channels whose rotation reverses at row `change`, which leaves their variance as it was."""
    noise = np.random.default_rng([seed, change]).normal(size=(change + after, 2))
    return autoregress(noise, rotation(0.3 + 0.7j), rotation(0.3 - 0.7j), change)


def changes(alarms):
    """Without the ends of pages, and the notices of absent channels."""
    return [alarm for alarm in alarms if alarm.event == "change"]


def indices(alarms):
    return [alarm.index for alarm in alarms]


def found(alarms, change):
    return any(change <= alarm.index <= change + 50 for alarm in alarms)
