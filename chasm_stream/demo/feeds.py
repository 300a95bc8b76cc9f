"""The demo's two feeds: real exchange rates, and simulated pumps whose changes are known."""

import csv
import math
from collections.abc import Iterator
from importlib.resources import files
from typing import NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

KeyAndValue = tuple[bytes, bytes]

RATES_KEY = "euro-rates"
PUMPS = [f"pump-{number:02}" for number in range(1, 13)]
PUMP_STEPS = 1500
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


def exchange_rates() -> Iterator[KeyAndValue]:
    for row in csv.DictReader((files(__package__) / "ecb_rates.csv").read_text().splitlines()):
        day = row.pop("time")
        rates = {currency: float(rate) for currency, rate in row.items()}
        yield RATES_KEY.encode(), orjson.dumps({"ts": day, "values": rates})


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
