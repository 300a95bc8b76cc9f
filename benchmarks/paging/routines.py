"""Simulated feeds with a routine, a reading every five minutes, and faults to plant in their states."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from chasm_stream import Alarm, Detector
from chasm_stream.evaluation.processes import Floats

DAY = 288


class Feed(NamedTuple):
    values: Floats
    states: np.ndarray  # a number for each row


def clock(rows: int) -> np.ndarray:
    """From a Monday's midnight."""
    return np.datetime64("2024-01-01T00:00") + np.arange(rows) * np.timedelta64(5, "m")


def noise(rng: Generator, rows: int, dim: int = 3) -> Floats:
    """Of unit variance, with a memory, and correlated between channels."""
    memory = rng.uniform(0.3, 0.8)
    shocks = 0.8 * rng.normal(size=(rows, 1)) + 0.6 * rng.normal(size=(rows, dim))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def machine(rng: Generator, speed: np.ndarray, lag: float = 0.0) -> Feed:
    """Stopped, it reads nearly zero. With a `lag`, its last channel warms up and cools down slowly."""
    levels = speed[:, None] * np.array([40.0, 25.0, 60.0])
    levels[:, -1] = lfilter([1 - lag], [1, -lag], levels[:, -1])
    return Feed(levels + np.where(speed > 0, 1.0, 0.2)[:, None] * noise(rng, len(speed)), speed)


def spells(rng: Generator, rows: int, choices: list[float], shortest: int, longest: int) -> np.ndarray:
    """Every choice comes once in each round, in a new order."""
    order = np.concatenate([rng.permutation(choices) for _ in range(rows // shortest)])
    order = order[np.r_[True, np.diff(order) != 0]]
    return np.repeat(order, rng.integers(shortest, longest, len(order)))[:rows]


def office(rng: Generator, rows: int) -> Feed:
    day, hour = np.arange(rows) // DAY % 7, np.arange(rows) % DAY / 12
    return machine(rng, 1.0 * ((day < 5) & (hour >= 8) & (hour < 18)))


def daily_job(rng: Generator, rows: int) -> Feed:
    working = (np.arange(rows) % DAY >= 72) & (np.arange(rows) % DAY < 80)
    return Feed(10 + 30 * working[:, None] + noise(rng, rows), np.zeros(rows))


def solar(rng: Generator, rows: int) -> Feed:
    sun = np.maximum(-np.cos(2 * np.pi * np.arange(rows) / DAY), 0)[:, None]
    clouds = np.repeat(rng.uniform(0.6, 1, rows // DAY + 1), DAY)[:rows, None]
    return Feed(sun * clouds * (100 + 4 * noise(rng, rows, 2)), np.zeros(rows))


def rain(rng: Generator, rows: int) -> Feed:
    lengths = np.c_[rng.exponential(500, rows // 50), rng.exponential(30, rows // 50)].astype(int) + 1
    wet = np.repeat(np.tile([0, 1], len(lengths)), lengths.ravel())[:rows]
    gauge = wet * np.round(rng.gamma(0.8, 1.5, rows), 1)
    return Feed(np.c_[noise(rng, rows, 2) + np.array([15, 60]), gauge], np.zeros(rows))


def angle(rng: Generator, rows: int) -> Feed:
    heading = np.cumsum(rng.normal(0, 5, rows)) + rng.uniform(0, 360)
    return Feed(np.c_[8 + noise(rng, rows, 1), heading % 360], np.zeros(rows))


ROUTINES: dict[str, Callable[[Generator, int], Feed]] = {
    "On and off, fixed times": lambda rng, n: machine(
        rng, 1.0 * (np.arange(n) // rng.integers(200, 900) % 2)
    ),
    "On and off, random times": lambda rng, n: machine(rng, spells(rng, n, [0, 1], 100, 1500)),
    "On and off, warming up": lambda rng, n: machine(rng, spells(rng, n, [0, 1], 300, 1200), lag=0.95),
    "Several speeds": lambda rng, n: machine(rng, spells(rng, n, [0, 0.4, 0.7, 1], 200, 900)),
    "Office hours": office,
    "A short daily job": daily_job,
    "Zero at night": solar,
    "Rain": rain,
    "An angle that wraps": angle,
}

# Each takes the rows of one channel in one state, and returns what the sensor reports instead.
FAULTS: dict[str, Callable[[Floats, Generator], Floats]] = {
    "sticks": lambda x, rng: np.full(len(x), x[0]),
    "noisy": lambda x, rng: x + 3 * np.diff(x).std() * rng.normal(size=len(x)),
    "shifts": lambda x, rng: x + 5 * x.std(),
    "decouples": lambda x, rng: x[::-1],
    "sluggish": lambda x, rng: x[0] + lfilter([0.1], [1, -0.9], x - x[0]),
}


def spoil(feed: Feed, rng: Generator, fault: str, after: int, rows: int) -> tuple[Floats, int]:
    """Plant a fault in the first channel, within one spell of any state. Returns the rows and its start."""
    while True:
        start = int(rng.integers(after, len(feed.values) - rows))
        if (
            np.ptp(feed.states[start : start + rows]) == 0
            and np.ptp(feed.values[start : start + rows, 0]) > 0
        ):
            values = feed.values[: start + rows].copy()
            values[start:, 0] = FAULTS[fault](values[start:, 0], rng)
            return values, start


def pages(values: Floats, timed: bool = True, **settings: Any) -> list[Alarm]:
    alarms = Detector(values.shape[1], **settings).update_many(values, clock(len(values)) if timed else None)
    return [alarm for alarm in alarms if alarm.severity == "critical"]


def worn(rng: Generator, kind: str, calm: int = 5000, rows: int = 20_000) -> Floats:
    """After `calm` rows, one channel drifts by 10 deviations, or its noise grows fourfold."""
    values, progress = noise(rng, calm + rows), np.r_[np.zeros(calm), np.arange(rows) / rows]
    values[:, 0] = values[:, 0] + 10 * progress if kind == "drift" else values[:, 0] * (1 + 3 * progress)
    return values


def stopped_cycle(rng: Generator, days: int = 20) -> Floats:
    """A daily cycle of three deviations stops after so many days. Two more follow."""
    row = np.arange((days + 2) * DAY)
    return noise(rng, len(row)) + (3 * np.sin(2 * np.pi * row / DAY) * (row < days * DAY))[:, None]


# Each with the row at which it begins.
SLOW_CHANGES: dict[str, tuple[Callable[[Generator], Floats], int]] = {
    "A drift of 10 deviations over 20,000 rows": (lambda rng: worn(rng, "drift"), 5000),
    "Noise that grows fourfold over 20,000 rows": (lambda rng: worn(rng, "noise"), 5000),
    "A daily cycle of 288 rows stops; two days allowed": (stopped_cycle, 20 * DAY),
}
