"""Simulations of what people on call report about such tools, with the rows that must page or be quiet."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.paging.routines import DAY, clock, daily_job, noise
from chasm_stream.evaluation.processes import Floats

HOUR = DAY // 24
Spans = list[tuple[int, int]]


class Situation(NamedTuple):
    values: Floats
    pages: Spans
    quiet: Spans
    times: np.ndarray | None = None  # unless given, a row every five minutes

    def stamps(self) -> np.ndarray:
        return clock(len(self.values)) if self.times is None else self.times


def _pump(rng: Generator, days: int) -> tuple[Floats, int]:
    """Readings of unit deviation, and a row on the 26th day."""
    return noise(rng, days * DAY) + np.array([50, 60, 140]), 25 * DAY + int(rng.integers(DAY))


def _latency(rng: Generator, days: int) -> Floats:
    return 100 * np.exp(0.05 * noise(rng, days * DAY, 1))


def _daily(rows: int, depth: float) -> Floats:
    return (1 + depth * np.cos(2 * np.pi * (np.arange(rows) / DAY - 0.6)))[:, None]


def _minutes(rows: int) -> np.ndarray:
    return clock(1)[0] + np.arange(rows)


def _office(rng: Generator, local: np.ndarray, shut: tuple[int, ...] = ()) -> tuple[Floats, np.ndarray]:
    """A reading every quarter of an hour. `local` counts those by the office's clock."""
    day, quarter = np.divmod(local, 96)
    at_work = ((day % 7 < 5) & (quarter >= 32) & (quarter < 72) & ~np.isin(day, shut))[:, None]
    return np.where(at_work, 80, 20) + np.where(at_work, 3, 1) * noise(rng, len(local), 1), clock(
        3 * len(local)
    )[::3]


def gets_worse(rng: Generator, hours: int = 8) -> Situation:
    values, first = _pump(rng, 30)
    second = first + hours * HOUR
    values[first:, 2] += 8
    values[second:, 2] += 80
    return Situation(values, [(first, second), (second, second + HOUR)], [])


def follows_a_spike(rng: Generator, hours: int = 6) -> Situation:
    values, first = _latency(rng, 28), 25 * DAY + int(rng.integers(DAY))
    second = first + hours * HOUR
    values[first : first + 3] *= 50
    values[second : second + 2 * HOUR] *= 3
    return Situation(values, [(first, first + HOUR), (second, second + HOUR)], [])


def comes_back(rng: Generator, days: int = 5, size: float = 20) -> Situation:
    values, first = _pump(rng, 28 + 3 * days)
    starts = first + days * DAY * np.arange(4) + rng.integers(DAY, size=4)
    for start in starts:
        values[start : start + 3 * HOUR, 1] -= size
    return Situation(values, [(start, start + 3 * HOUR) for start in starts], [])


def ends(rng: Generator, hours: int = 3) -> Situation:
    values, start = _pump(rng, 32)
    values[start : start + hours * HOUR, 1] -= 20
    return Situation(values, [(start, start + HOUR)], [(start + HOUR, len(values))])


def falls_then_soars(rng: Generator) -> Situation:
    start, rate = 25 * DAY + int(rng.integers(DAY)), np.full((29 * DAY, 1), 200)
    rate[start:], rate[start + DAY :] = 20, 2000
    return Situation(rng.poisson(rate).astype(float), [(start + DAY, start + DAY + HOUR)], [])


def last_digit_then_full(rng: Generator) -> Situation:
    start, disk = 25 * DAY + int(rng.integers(DAY)), np.full(29 * DAY, 41.2)
    disk[start:], disk[start + DAY :] = 41.21, 95
    cpu = 30 * _daily(len(disk), 0.3) + 2 * noise(rng, len(disk), 1)
    return Situation(np.c_[cpu, disk], [(start + DAY, start + DAY + HOUR)], [])


def outage_after_a_holiday(rng: Generator) -> Situation:
    values, times = _office(rng, np.arange(125 * 96), shut=(112, 122))
    return Situation(values, [(122 * 96 + 32, 123 * 96)], [(5000, 112 * 96)], times)


def summer_time(rng: Generator) -> Situation:
    row = np.arange(200 * 96)
    values, times = _office(rng, row + 4 * ((row >= 83 * 96) & (row < 174 * 96)))
    return Situation(values, [], [(83 * 96, 97 * 96), (174 * 96, 188 * 96)], times)


def counter(rng: Generator, factor: float = 0.1, wraps_at: float = 2**32) -> Situation:
    rate = 7e6 * _daily(34 * DAY, 0.5) * _latency(rng, 34) / 100
    start = int(rng.integers(28, 33)) * DAY + 10 * HOUR
    rate[start : start + 6 * HOUR] *= factor
    return Situation(rate.round().cumsum(axis=0) % wraps_at, [(start, start + 6 * HOUR)], [(12 * DAY, start)])


def sparse_errors(rng: Generator) -> Situation:
    start, rate = int(rng.integers(27_000, 30_000)), np.full((31_000, 1), 0.005)
    rate[start : start + 120] = 1
    return Situation(
        rng.poisson(rate).astype(float), [(start, start + 120)], [(10_000, start)], _minutes(31_000)
    )


def zero_at_a_busy_hour(rng: Generator) -> Situation:
    rate, start = 0.2 + 11 * _daily(36 * DAY, 2).clip(0) ** 2, int(rng.integers(30, 35)) * DAY + 11 * HOUR
    rate[start : start + 2 * HOUR] = 0
    return Situation(rng.poisson(rate).astype(float), [(start, start + 2 * HOUR)], [(18 * DAY, start)])


def bad_deploy(rng: Generator) -> Situation:
    values = _latency(rng, 49)
    starts = DAY * np.arange(2, 47, 3) + HOUR * rng.integers(9, 17, 15)
    for start in starts:
        values[start : start + 3] *= 3
    values[starts[-1] :] *= 1.5
    return Situation(values, [(starts[-1], starts[-1] + DAY)], [(starts[5], starts[-1])])


def gap(rng: Generator, days: float = 3.5, noisiness: float = 2) -> Situation:
    values, start = (
        80 * _daily(40 * DAY, 0.2) + noisiness * noise(rng, 40 * DAY, 1),
        28 * DAY + int(rng.integers(DAY)),
    )
    lost = np.arange(start, start + int(days * DAY))
    return Situation(
        np.delete(values, lost, 0), [], [(start, start + 7 * DAY)], np.delete(clock(40 * DAY), lost)
    )


def compressor(rng: Generator, rests: bool = True) -> Situation:
    """It runs and rests for half an hour each. Then it does so for five minutes, or never rests."""

    def cycles(rows: int, minutes: int) -> np.ndarray:
        return np.repeat(np.arange(rows) % 2, (minutes * rng.uniform(0.7, 1.3, rows)).round().astype(int))[
            :rows
        ]

    start = int(rng.integers(18_700, 20_000))
    is_on = np.r_[cycles(start, 30), cycles(2880, 5) | (not rests)][:, None]
    watts = np.where(is_on, 900, 12) + np.where(is_on, 25, 1) * rng.normal(size=is_on.shape)
    return Situation(watts, [(start, len(watts))], [(7200, start)], _minutes(len(watts)))


def price_freezes(rng: Generator) -> Situation:
    row, start = np.arange(22_000), int(rng.integers(20_000, 21_500))
    returns = 0.002 * rng.standard_t(5, len(row)) * (row % 15 == 0) * (row < start)
    return Situation(
        (2500 * np.exp(returns.cumsum())).round(2)[:, None], [(start, start + 360)], [], _minutes(22_000)
    )


def opens_lower(rng: Generator) -> Situation:
    row = np.arange(165 * DAY)
    row = row[(row % DAY >= 174) & (row % DAY < 252) & (row // DAY % 7 < 5)]
    returns = np.where(
        row % DAY == 174, 0.006 * rng.normal(size=len(row)), 0.001 * rng.standard_t(5, len(row))
    )
    start = 78 * int(rng.integers(110, 115))
    returns[start] = np.log(0.8)
    return Situation(
        200 * np.exp(returns.cumsum())[:, None], [(start, start + 78)], [], clock(165 * DAY)[row]
    )


def price_shock(rng: Generator) -> Situation:
    prices, start = rng.standard_t(4, (9000, 3)).cumsum(axis=0), int(rng.integers(8000, 8900))
    prices[start:, 1] -= 80
    return Situation(prices, [(start, start + 3)], [])


def missed_job(rng: Generator) -> Situation:
    values = daily_job(rng, 22 * DAY).values
    values[21 * DAY :] = 10 + noise(rng, DAY)
    return Situation(values, [(21 * DAY, 22 * DAY)], [])


SITUATIONS: dict[str, Callable[[Generator], Situation]] = {
    "A fault gets worse": gets_worse,
    "A fault gets worse a day later": partial(gets_worse, hours=24),
    "A fault follows a spike": follows_a_spike,
    "A fault comes back": comes_back,
    "A smaller fault comes back": partial(comes_back, days=7, size=10),
    "A fault ends": ends,
    "A long fault ends": partial(ends, hours=48),
    "Errors fall, then soar": falls_then_soars,
    "A last digit moves, then a disk fills": last_digit_then_full,
    "An outage after a holiday": outage_after_a_holiday,
    "Summer time": summer_time,
    "A wrapping counter slows": counter,
    "A counter speeds up": partial(counter, factor=3, wraps_at=np.inf),
    "A burst of rare errors": sparse_errors,
    "Zero at a busy hour": zero_at_a_busy_hour,
    "A bad deploy among good ones": bad_deploy,
    "Days without data": gap,
    "Hours without data, in a smooth feed": partial(gap, days=0.4, noisiness=0.2),
    "A compressor cycles fast": compressor,
    "A compressor never rests": partial(compressor, rests=False),
    "A price freezes": price_freezes,
    "A price is shocked": price_shock,
    "A share opens lower": opens_lower,
    "A daily job is missed": missed_job,
}
