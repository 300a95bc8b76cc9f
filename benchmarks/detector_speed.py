"""CPU time a step of both profiles, against online DMD and an eigendecomposition with no detector at all.

pip install odmd; OPENBLAS_NUM_THREADS=1 python -m benchmarks.detector_speed
"""

import statistics
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from odmd import OnlineDMD

from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation.processes import Floats, autoregress

REPEATS = 5


def peer(x: Floats) -> None:
    model = OnlineDMD(x.shape[1], 0.999)
    for t in range(1, len(x)):
        model.update(x[t - 1], x[t])
        np.linalg.eigvals(model.A)


def chasm(x: Floats, **settings: object) -> None:
    Detector(x.shape[1], **settings).update_many(x)


def microseconds(method: Callable[[Floats], None], x: Floats) -> float:
    start = time.process_time()
    method(x)
    return (time.process_time() - start) / len(x) * 1e6


def main() -> None:
    paper = partial(chasm, profile="paper", threshold=1e9)  # a restart would spare it 88 spectra
    print("| Dimension | Peer, µs | `robust`, µs | Ratio | `paper`, µs | Ratio | Bytes a `robust` key |")
    print("|---" * 7 + "|")
    for dim in (2, 4, 8, 16, 32, 64):
        rng = np.random.default_rng(dim)
        operator = rng.normal(0, 0.3 / dim**0.5, (dim, dim))
        x = autoregress(rng.normal(size=(400_000 // dim, dim)), operator, operator, 0)
        runs = [(peer, x[:2000]), (chasm, x), (paper, x[: max(len(x) // 4, 2000)])]
        rounds = [[microseconds(*run) for run in runs] for _ in range(REPEATS + 1)][1:]
        theirs, robust, exact = map(statistics.median, zip(*rounds, strict=True))
        size = Bank(dim, DetectorSettings()).row_bytes
        cells = (f"{value:.1f}" for value in (theirs, robust, theirs / robust, exact, theirs / exact))
        print(f"| {dim} | {' | '.join(cells)} | {size:,} |", flush=True)


if __name__ == "__main__":
    main()
