"""Seeded input for workers: many keys whose dynamics keep changing."""

from types import MappingProxyType

import numpy as np

FIRST_TIME = 1_700_000_000
CURRENCIES = ["fx-eur", "fx-gbp", "fx-chf"]


class Fleet:
    """Each key turns by an angle of its own, which flips every `regime` steps, at staggered times."""

    def __init__(self, keys, seed=0, regime=220, prefix="key", changes=10**9):
        self.names = [f"{prefix}-{number}" for number in range(keys)]
        self.random = np.random.default_rng(seed)
        self.regime, self.changes, self.step = regime, changes, 0
        self.angles = self.random.uniform(0.3, 0.8, keys)
        self.delays = self.random.integers(0, regime // 2, keys)
        self.states = np.zeros(keys, complex)

    def rows(self, steps):
        """An array of shape (steps, keys, 2)."""
        rows = np.empty((steps, len(self.names), 2))
        for row in rows:
            flipped = np.clip((self.step - self.delays) // self.regime, 0, self.changes) % 2
            turn = 0.85 * np.exp(1j * (self.angles + 2.0 * flipped))
            self.states = turn * self.states + self.random.standard_normal((len(turn), 2)) @ [1, 1j]
            row[:] = np.column_stack([self.states.real, self.states.imag]).round(5)
            self.step += 1
        return rows

    def events(self, steps, time="ts"):
        first = self.step
        return [
            (name, {"values": values, time: FIRST_TIME + first + step})
            for step, row in enumerate(self.rows(steps).tolist())
            for name, values in zip(self.names, row, strict=True)
        ]


class Meters:
    """Keys that fall silent now and then, once they have learned, and sometimes have a wrong clock."""

    def __init__(self, keys, seed=0):
        self.random, self.step = np.random.default_rng(seed), 0
        self.silent_until = np.zeros(keys)

    def events(self, steps):
        events = []
        for step in range(self.step, self.step + steps):
            for number in np.flatnonzero(self.silent_until <= step).tolist():
                chance = self.random.random()
                if step > 200 and chance < 0.005:
                    self.silent_until[number] = step + self.random.integers(5, 120)
                time = FIRST_TIME + step + 86_400 * (chance > 0.999)
                events.append((f"meter-{number}", {"values": [round(self.random.normal(20), 3)], "ts": time}))
        self.step += steps
        return events


class Plant:
    """Inverters under one sky, and currencies that move together. Now and then one goes its own way."""

    def __init__(self, seed=0, inverters=8, first_time=FIRST_TIME):
        self.random, self.step, self.first_time = np.random.default_rng(seed), 0, first_time
        self.sizes, self.sky = self.random.uniform(50, 150, inverters), 0.0

    def events(self, steps):
        events = []
        for step in range(self.step, self.step + steps):
            self.sky = 0.9 * self.sky + self.random.normal(0, 0.1)
            turn, is_faulty = step // 150, step > 400 and step % 150 >= 110
            power = self.sizes * np.exp(self.sky + self.random.normal(0, 0.01, len(self.sizes)))
            power[turn % len(power)] *= 0.6 if is_faulty else 1
            moves = self.random.normal() + self.random.normal(0, 0.1, 3)
            moves[0] *= -1 if is_faulty else 1
            named = [(f"inv-{number}", "power", value) for number, value in enumerate(power)]
            named += [(name, "move", value) for name, value in zip(CURRENCIES, moves, strict=True)]
            time = self.first_time + step
            events += [(key, {"values": {name: round(x, 4)}, "ts": time}) for key, name, x in named]
        self.step += steps
        return events


class Turbines:
    """Each loses power now and then, and overheats at other times."""

    SETTINGS = MappingProxyType(
        {"derive": {"rise": "heat - air"}, "given": {"power": "wind"}, "limits": {"rise": {"max": 45}}}
    )

    def __init__(self, keys, seed=0):
        self.names = [f"turbine-{number}" for number in range(keys)]
        self.random, self.step, self.gusts = np.random.default_rng(seed), 0, np.zeros(keys)

    def events(self, steps):
        events = []
        for step in range(self.step, self.step + steps):
            self.gusts = 0.9 * self.gusts + self.random.normal(0, 0.7, len(self.names))
            for number, name in enumerate(self.names):
                phase, noise = (step + 37 * number) % 300 * (step > 400), self.random.normal(size=3)
                wind, air = 9 + self.gusts[number], 15 + noise[0]
                power = 3000 / (1 + np.exp((9 - wind) / 1.5)) * (0.4 if phase > 270 else 1) + 10 * noise[1]
                heat = air + 30 + noise[2] + 20 * (120 < phase < 135)
                values = {"power": power, "wind": wind, "air": air, "heat": heat}
                events.append(
                    (name, {"values": {c: round(x, 3) for c, x in values.items()}, "ts": FIRST_TIME + step})
                )
        self.step += steps
        return events
