"""Require the same alarms and state from stock Numba as from `compiler`: make stock-numba-test.

Stock Numba takes about five minutes to compile the kernels, so this is no part of the suite.
"""

import hashlib
import json
import os
import subprocess
import sys
import tempfile

import numba
import numpy as np

from chasm_stream.detector.runtime import jit

CASES = {
    "robust": (4, {}),
    "robust, with rules": (4, {"min_duration": 6, "given": {"x1": "x0"}, "limits": {"x2": {"max": 60}}}),
    "paper": (3, {"profile": "paper", "threshold": 3}),
    "wide": (48, {"profile": "wide"}),
}


def feed(dim):
    """Faults of each kind, holes, a price and a gap, so that the rare paths run too."""
    rng, rows = np.random.default_rng(dim), 9000
    values = 50 + rng.normal(size=(rows, dim)) + rng.normal(size=(rows, 1))
    values[:, -1] = 100 * np.exp(0.01 * rng.normal(size=rows).cumsum())
    values[3000:3200, 1] += 15
    values[3100:5000, 2] += 30
    values[5500:5800, 0] = values[5499, 0]
    values[6500:6900, 1] = np.nan
    values[7500:, :-1] += 5 * rng.normal(size=(1500, dim - 1))
    values[rng.random(values.shape) < 0.01] = np.nan
    return values, np.datetime64("2025-01-01T00:00") + 5 * np.arange(rows) + 900 * (np.arange(rows) > 8000)


def results():
    from chasm_stream import Detector

    found = {}
    for name, (dim, settings) in CASES.items():
        detector = Detector(dim, **settings)
        alarms = [alarm.to_dict() for alarm in detector.update_many(*feed(dim))]
        found[name] = {"alarms": alarms, "state": hashlib.sha256(detector.to_bytes()).hexdigest()}
    return json.loads(json.dumps(found))


def main():
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", __spec__.name, "stock"]
        printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    stock, own = json.loads(printed), results()
    for name, its in own.items():
        same = [part for part in its if its[part] == stock[name][part]]
        print(f"{name}: {len(its['alarms'])} alarms; the same: {', '.join(same) or 'nothing'}")
    sys.exit(stock != own or not all(its["alarms"] for its in own.values()))


if __name__ == "__main__":
    if sys.argv[1:] == ["stock"]:
        # With its reference counts, without which stock Numba lets no kernel return a view.
        jit._compiled = lambda function, *_: numba.njit(**jit._OPTIONS | {"_nrt": True})(function)
        print(json.dumps(results()))
    else:
        main()
