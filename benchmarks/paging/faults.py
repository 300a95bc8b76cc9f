"""Sensor faults to plant in real recordings.

Each takes a channel's past and its true next rows, and returns what the sensor reports instead.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from chasm_stream.evaluation.processes import Floats

LEARNING = 5000
LENGTH = 500

Fault = Callable[[Floats, Floats, Generator], Floats]
_TIME = np.arange(LENGTH)


def _step(past: Floats) -> float:
    return float(np.diff(past).std())


def _replayed(past: Floats, _: Floats, rng: Generator) -> Floats:
    """An earlier stretch of the channel that begins near where it now stands."""
    alike = np.abs(past[: -LENGTH - 1] - past[-1]).argsort(kind="stable")[:50]
    return past[rng.choice(alike) + 1 :][:LENGTH]


MAIN: dict[str, Fault] = {
    "stuck": lambda past, true, rng: true * 0 + past[-1],
    "noisy": lambda past, true, rng: rng.normal(true, 3 * _step(past)),
    "offset": lambda past, true, rng: true + 3 * past.std() * rng.choice([-1, 1]),
    "drifting": lambda past, true, rng: true + 6 * past.std() * rng.choice([-1, 1]) * _TIME / LENGTH,
    "sluggish": lambda past, true, rng: lfilter([0.05], [1, -0.95], true, zi=[0.95 * past[-1]])[0],
    "ringing": lambda past, true, rng: (
        true + 2 * _step(past) * np.sin(_TIME * 2 * np.pi / rng.uniform(5, 15))
    ),
    "decoupled": _replayed,
}
SPIKY: dict[str, Fault] = {
    "spiky": lambda past, true, rng: (
        true + 8 * _step(past) * rng.choice([-1, 0, 1], LENGTH, p=[0.03, 0.94, 0.03])
    ),
}
# The hardest kind counts four times, or the fit would give it up.
FITTED = MAIN | {f"decoupled {number}": _replayed for number in range(3)} | SPIKY
OTHERS: dict[str, Fault] = {
    "gain": lambda past, true, rng: past[-1] + (true - past[-1]) * rng.choice([0.25, 4]),
    "clipped": lambda past, true, rng: np.minimum(true, np.quantile(true, 0.4)),
    "coarse": lambda past, true, rng: np.round(true / (4 * _step(past))) * 4 * _step(past),
    "delayed": lambda past, true, rng: np.r_[past[-12:], true[:-12]],
    "inverted": lambda past, true, rng: 2 * past[-1] - true,
    "held": lambda past, true, rng: np.repeat(true[::5], 5),
    "wandering": lambda past, true, rng: true + rng.normal(0, past.std() / 4, LENGTH).cumsum(),
}


class Case(NamedTuple):
    start: int
    fault: str
    channel: int
    rows: Floats


def cases(values: Floats, faults: dict[str, Fault], each: int, rng: Generator) -> Iterator[Case]:
    """Only in a channel that moves in most rows, both before the fault and during it."""
    moves = np.cumsum(np.abs(np.diff(values, axis=0, prepend=np.nan)) > 0, axis=0)
    starts = np.arange(LEARNING, len(values) - LENGTH)
    places = np.argwhere(moves[starts + LENGTH - 1] - moves[starts - LENGTH] > LENGTH)
    for name, fault in faults.items():
        for place, channel in places[rng.integers(len(places), size=each)]:
            start = int(starts[place])
            series = values[start - LEARNING : start + LENGTH, channel]
            known = ~np.isnan(series)
            filled = np.interp(np.arange(len(series)), np.flatnonzero(known), series[known])
            rows = values[start : start + LENGTH].copy()
            rows[known[LEARNING:], channel] = fault(filled[:LEARNING], filled[LEARNING:], rng)[
                known[LEARNING:]
            ]
            yield Case(start, name, int(channel), rows)
