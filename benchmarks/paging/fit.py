"""Fit the score's weights, and score each labelled source with that source left out of the fit.

python -m benchmarks.paging.fit --data FOLDER [--without SOURCE ...] [--write]
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.paging import evidence, faults, figures, logistic, trials
from benchmarks.paging.figures import Paged
from benchmarks.paging.trials import Trial
from chasm_stream.detector.memory.features.table import COUNT, FEATURES
from chasm_stream.detector.memory.setup import WEIGHTS
from chasm_stream.detector.runtime.fields import Array

SEED = 100
"""Of the planted faults and simulations that are fitted to. No figure is reported from it."""

_ROUNDS = 3
# A change of season or of a market's mood lasts, and so pages more often than the fit's short spans show.
_DISCOUNTS = {"peer residual": 0.7, "hourly residual": 0.5, "daily misfit": 0.9, "weekly residual": 0.5}


def gather(every: Sequence[Trial]) -> logistic.Bags:
    """A key's scale depends on the weights, so evidence and weights are found in turn."""
    weights = np.full((2, COUNT), 2.0)
    for _ in range(_ROUNDS):
        # A page cuts a fault's evidence short, so there are fewer meanwhile.
        runs = [evidence.run(trial, weights, page_every=30_000) for trial in every]
        bags = logistic.bags(every, runs)
        weights = logistic.fit(bags)
    return bags


def fit(bags: logistic.Bags, *without: str) -> Array:
    return logistic.fit(bags, *without) * [_DISCOUNTS.get(each.name, 1.0) for each in FEATURES]


def as_table(weights: Array) -> str:
    lines = [
        f"{each.name}, {up:.2f}, {down if each.is_sided else up:.2f}"
        for each, up, down in zip(FEATURES, *weights, strict=True)
    ]
    return "\n".join(["feature, above, below", *lines, ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds the recordings")
    parser.add_argument(
        "--without", nargs="*", default=[], metavar="SOURCE", help="labelled sources to keep aside"
    )
    parser.add_argument("--write", action="store_true", help="replace the package's weights")
    options = parser.parse_args()
    labelled = list(trials.labelled(options.data, options.without))
    if not labelled:
        parser.error(f"{options.data} holds no incidents/SOURCE/labels.json")
    bags = gather(
        [*labelled, *trials.ordinary(options.data, SEED, faults.FITTED, 16), *trials.simulated(SEED, 4)]
    )
    model = fit(bags)
    print(as_table(model))
    if options.write:
        Path(str(WEIGHTS)).write_text(as_table(model), "utf-8")

    left_out = {source: fit(bags, source) for source in {trial.source for trial in labelled}}
    for name, models in ("Fitted to all", dict.fromkeys(left_out, model)), ("Each left out", left_out):
        runs = [Paged(trial, evidence.run(trial, models[trial.source])[0].pages) for trial in labelled]
        print(
            f"{name}: {figures.incidents_paged(runs):.3f} paged, {figures.rows_a_stray(runs):,} rows an "
            f"unlabelled page, {figures.real_among_rarest(runs):.2f} real among the rarest"
        )
        for source, tally in figures.by_source(runs).items():
            print(f"  {source:15} {tally.found:3} of {tally.wanted:3}, {tally.strays:3} unlabelled pages")


if __name__ == "__main__":
    main()
