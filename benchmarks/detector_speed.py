"""CPU time a step: on real feeds against noise of their shape, and against peers.

pip install odmd krcf; OPENBLAS_NUM_THREADS=1 python -m benchmarks.detector_speed --data FOLDER
"""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.detection.common import Options, Table, print_tables
from benchmarks.paging.methods import forest_scores
from benchmarks.paging.trials import load
from chasm_stream import Detector
from chasm_stream.detector.bank import Bank
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.evaluation.processes import Floats, autoregress

ROUNDS = 9
_PEER_ROWS = 2000

Run = tuple[Callable[[Floats], object], Floats]


def online_dmd(x: Floats) -> None:
    """With an eigendecomposition at each step, and no detector at all."""
    from odmd import OnlineDMD

    model = OnlineDMD(x.shape[1], 0.999)
    for t in range(1, len(x)):
        model.update(x[t - 1], x[t])
        np.linalg.eigvals(model.A)


def chasm(x: Floats, times: np.ndarray | None = None, **settings: object) -> int:
    return len(Detector(x.shape[1], **settings).update_many(x, times))


def in_turns(*runs: Run) -> Floats:
    """Microseconds a row, for each run in each round. A first round warms them up."""
    spent = np.empty((len(runs), ROUNDS + 1))
    for turn in range(ROUNDS + 1):
        for place, (method, x) in enumerate(runs):
            start = time.process_time()
            method(x)
            spent[place, turn] = (time.process_time() - start) / len(x) * 1e6
    return spent[:, 1:]


def real_feeds(options: Options) -> Iterator[tuple[str, Floats, Callable[[Floats], int]]]:
    for path in sorted(options.data.glob("feeds/ordinary/*.csv.gz")):
        x, times = load(path)
        yield path.name.removesuffix(".csv.gz"), x, partial(chasm, times=times)


def feeds(options: Options) -> Table:
    yield "Feed", "Channels", "Rows an alarm", "µs", "Noise, µs", "Against noise"
    for name, x, ours in real_feeds(options):
        real, quiet = in_turns((ours, x), (ours, np.random.default_rng(options.seed).normal(size=x.shape)))
        rate = f"{len(x) / max(ours(x), 1):,.0f}"
        yield name, x.shape[1], rate, *np.median([real, quiet, real / quiet], axis=1)


def forest(options: Options) -> Table:
    yield "Feed", "µs", "Random Cut Forest, µs", "Times as fast"
    for name, x, ours in real_feeds(options):
        real, theirs = in_turns((ours, x), (forest_scores, x[:_PEER_ROWS]))
        yield name, np.median(real), f"{np.median(theirs):,.0f}", f"{np.median(theirs / real):.0f}"


def widths(options: Options) -> Table:
    yield "Dimension", "`odmd`, µs", "`robust`, µs", "Ratio", "`paper`, µs", "Ratio", "Bytes a `robust` key"
    paper = partial(chasm, profile="paper", threshold=1e9)  # a restart would spare it 88 spectra
    for dim in (2, 4, 8, 16, 32, 64):
        rng = np.random.default_rng(dim)
        operator = rng.normal(0, 0.3 / dim**0.5, (dim, dim))
        x = autoregress(rng.normal(size=(400_000 // dim, dim)), operator, operator, 0)
        theirs, robust, exact = in_turns(
            (online_dmd, x[:_PEER_ROWS]), (chasm, x), (paper, x[: max(len(x) // 4, _PEER_ROWS)])
        )
        figures = np.median([theirs, robust, theirs / robust, exact, theirs / exact], axis=1)
        yield dim, *(f"{each:.1f}" for each in figures), f"{Bank(dim, DetectorSettings()).row_bytes:,}"


if __name__ == "__main__":
    print_tables(__doc__, {"feeds": feeds, "forest": forest, "widths": widths}, need_data={"feeds", "forest"})
