"""What `derive`, `limits` and `given` cost a worker, on real Kafka: python -m benchmarks.relations"""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import click
import numpy as np
from scipy.signal import lfilter

from benchmarks.worker.load import Feed, fill
from benchmarks.worker.meter import measure, spread
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster

KEYS, ROWS = 200, 50_000
SETTINGS = {"derive": "sum=x2 + x3; ratio=x2 / x3", "limits": "ratio=0..", "given": "x0=x1"}


class Turbines(Feed):
    """Power, wind and two temperatures. A plain feed also sends the two channels that the other derives."""

    def __init__(self, is_plain):
        rng = np.random.default_rng(0)
        wind = 8 + lfilter([0.5], [1, -0.97], rng.normal(size=ROWS))
        power = 3000 / (1 + np.exp((9 - wind) / 1.5)) * rng.normal(1, 0.04, ROWS)
        oil, bearing = rng.normal(60, 1, (2, ROWS))
        channels = [power, wind, oil, bearing, *[oil + bearing, oil / bearing] * is_plain]
        super().__init__(np.column_stack(channels).round(4).tolist(), KEYS, 1_700_000_000, 600)
        self._starts = np.arange(KEYS) * (ROWS // KEYS)

    def _rows(self, steps, first):
        return steps % ROWS


@click.command()
@click.option("--repeats", default=3, show_default=True)
@click.option("--events", default=3_000_000, show_default=True)
def main(repeats, events):
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chasm-benchmark-")))
        kafka = stack.enter_context(Cluster(folder))
        plain, related = (stack.enter_context(Deployment(kafka, folder)) for _ in range(2))
        for deployment in plain, related:
            deployment.create_input(4)
            fill(deployment, Turbines(deployment is plain), events)
        rounds = [
            (measure(plain, events)[0], measure(related, events, **SETTINGS)[0]) for _ in range(repeats)
        ]
    before, after = np.transpose(rounds)
    print(f"Six plain channels: {median(before):.2f} CPU µs an event")
    print(f"Four, with two derived, a limit and a driver: {median(after):.2f}")
    print(f"Ratio: {spread(after / before, '.2f')}")


if __name__ == "__main__":
    main()
