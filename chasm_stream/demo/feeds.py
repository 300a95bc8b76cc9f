"""The demo's feeds: real exchange rates, and simulated machines whose changes are known."""

import csv
import math
from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

KeyAndValue = tuple[bytes, bytes]

PUMPS = [f"pump-{number:02}" for number in range(1, 13)]
PUMP_STEPS = 1500
FANS = [f"hall-2/fan-{number}" for number in range(1, 9)]
FAN_STEPS, POWER_DIP = 900, range(600, 700)
PRESS_DAYS, PRESS_PACE = 12, 2  # the pace is in minutes
PRESS_FAULT = "the 11th day at 11:00, its pressure sensor sticks"
INVERTERS = [f"inv-{number}" for number in range(1, 9)]
SOLAR_DAYS, SOLAR_PACE = 20, 900  # the pace is in seconds
_SOLAR_ROWS_A_DAY = 86400 // SOLAR_PACE
FAULTY_INVERTER, SOLAR_LOSS = "inv-5", range(15 * _SOLAR_ROWS_A_DAY, 17 * _SOLAR_ROWS_A_DAY)
SOLAR_FAULT = (
    f"days 16 and 17, {FAULTY_INVERTER} loses a quarter of its output, which is less than clouds take"
)
_PRESS_FAULT_MINUTE = (10 * 24 + 11) * 60
_PRESS_RUNNING, _PRESS_NOISE, _PRESS_STOPPED = np.array([[180, 32, 55], [2, 0.5, 1], [1, 0.4, 20]])
_CHANNELS = ("vibration", "pressure", "flow", "current")
_LEVELS = np.array([0.0, 4.2, 120.0, 15.0])
_SCALES = np.array([0.05, 0.1, 2.0, 0.4])


class Behaviour(NamedTuple):
    period: float = 12.0
    correlation: float = 0.0
    current_shift: float = 0.0


class Change(NamedTuple):
    step: int
    after: Behaviour
    description: str


CHANGES = {
    "pump-03": Change(
        500, Behaviour(period=5), "vibration and pressure cycle faster, with the same variances"
    ),
    "pump-07": Change(800, Behaviour(correlation=0.9), "flow and current start to move together"),
    "pump-11": Change(1100, Behaviour(current_shift=2.5), "the current steps up"),
}


def _message(key: str, time: str | float, values: dict[str, float]) -> KeyAndValue:
    return key.encode(), orjson.dumps({"ts": time, "values": values})


def exchange_rates() -> Iterator[KeyAndValue]:
    for row in csv.DictReader((files(__package__) / "ecb_rates.csv").read_text().splitlines()):
        day = row.pop("time")
        rates = {currency: float(rate) for currency, rate in row.items()}
        yield _message("euro-rates", day, rates)


def pump_fleet(first_second: int) -> Iterator[KeyAndValue]:
    """One reading a pump a second."""
    random = np.random.default_rng(0)
    states = {pump: np.zeros(len(_CHANNELS)) for pump in PUMPS}
    for step in range(PUMP_STEPS):
        for pump in PUMPS:
            change = CHANGES.get(pump)
            behaviour = change.after if change and step >= change.step else Behaviour()
            states[pump] = advance(states[pump], behaviour, random)
            yield pump.encode(), reading(states[pump], behaviour, first_second + step)


def press(midnight: int) -> Iterator[KeyAndValue]:
    """A machine that runs from 06:00 to 18:00 each day."""
    random, values = np.random.default_rng(0), np.zeros(3)
    for minute in range(0, PRESS_DAYS * 24 * 60, PRESS_PACE):
        is_running, pressure = 6 <= minute // 60 % 24 < 18, values[0]
        noise = 0.8 * random.standard_normal() + 0.6 * random.standard_normal(3)
        values = _PRESS_RUNNING + noise * _PRESS_NOISE if is_running else _PRESS_STOPPED + noise / 10
        if 0 <= minute - _PRESS_FAULT_MINUTE < 6 * 60:
            values[0] = pressure
        named = dict(zip(("pressure", "current", "heat"), values.round(2).tolist(), strict=True))
        yield _message("press-1", midnight + 60 * minute, named)


def fans(first_second: int) -> Iterator[KeyAndValue]:
    """One reading a fan a second. They share a power supply."""
    random = np.random.default_rng(0)
    for step in range(FAN_STEPS):
        for fan in FANS:
            speed, heat = random.normal([1450 - 120 * (step in POWER_DIP), 48], [6, 0.5]).round(2).tolist()
            yield _message(fan, first_second + step, {"speed": speed, "heat": heat})


def solar_power() -> NDArray[np.float64]:
    """A column for each inverter. They differ in size, and share the sun and the weather."""
    random, rows = np.random.default_rng(0), np.arange(SOLAR_DAYS * _SOLAR_ROWS_A_DAY)
    sun = np.maximum(-np.cos(2 * np.pi * rows / _SOLAR_ROWS_A_DAY), 0)
    sky = random.uniform(0.4, 1, SOLAR_DAYS).repeat(_SOLAR_ROWS_A_DAY) * random.uniform(0.7, 1, len(rows))
    power = np.outer(sun * sky, random.uniform(400, 1200, len(INVERTERS)))
    power[SOLAR_LOSS, INVERTERS.index(FAULTY_INVERTER)] *= 0.75
    return (power * random.normal(1, 0.02, power.shape)).round(1)


def inverters(midnight: int) -> Iterator[KeyAndValue]:
    for row, powers in enumerate(solar_power().tolist()):
        for key, power in zip(INVERTERS, powers, strict=True):
            yield _message(key, midnight + SOLAR_PACE * row, {"power": power})


def advance(
    state: NDArray[np.float64], behaviour: Behaviour, random: np.random.Generator
) -> NDArray[np.float64]:
    """Vibration and pressure are a damped oscillator; flow and current each relax to their level."""
    turn = 0.85 * np.exp(2j * math.pi / behaviour.period) * complex(state[0], state[1])
    noise = random.standard_normal(len(state))
    noise[3] = behaviour.correlation * noise[2] + math.sqrt(1 - behaviour.correlation**2) * noise[3]
    noise += [turn.real, turn.imag, 0.3 * state[2], 0.3 * state[3]]
    return noise


def reading(state: NDArray[np.float64], behaviour: Behaviour, second: float) -> bytes:
    measured = _LEVELS + _SCALES * (state + np.array([0, 0, 0, behaviour.current_shift]))
    return orjson.dumps(
        {"ts": second, "values": dict(zip(_CHANNELS, measured.round(4).tolist(), strict=True))}
    )
