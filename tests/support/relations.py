"""A turbine, a peg, six inverters and a pair. The first three each have a fault."""

import numpy as np
from scipy.signal import lfilter

START, STEP, ROWS, FAULT = 1_700_000_400, 600, 2400, 2000
SETTINGS = {
    "resample": f"{STEP}s",
    "siblings": "inv-*",
    "baskets": {"pair": ["left", "right"]},
    "rules": [
        {"match": "turbine", "given": {"power": "wind"}},
        {"match": "peg", "limits": {"price": {"min": 0.995, "max": 1.005}}},
    ],
}


def readings():
    """By key and channel."""
    random, rows = np.random.default_rng(0), np.arange(ROWS)
    is_faulty = (rows >= FAULT) & (rows < FAULT + 300)

    def wandering():
        return lfilter([0.3], [1, -0.95], random.normal(size=ROWS))

    def noise(size):
        return random.normal(0, size, ROWS)

    wind, sun, market = np.clip(9 + 2 * wandering(), 5, 13), 100 + 20 * wandering(), wandering()
    return {
        "turbine": {"power": wind**3 * (1 - 0.5 * is_faulty) * (1 + noise(0.03)), "wind": wind},
        "peg": {"price": 1 + noise(0.001) - 0.008 * is_faulty},
        **{
            f"inv-{number}": {
                "output": sun * (1 + number) * (1 + noise(0.01) - 0.3 * is_faulty * (number == 0))
            }
            for number in range(6)
        },
        "left": {"level": 10 + market + noise(0.2)},
        "right": {"level": 500 + 9 * market + noise(2)},
    }
