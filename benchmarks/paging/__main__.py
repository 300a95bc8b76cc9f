"""Print the tables of docs/paging.md.

python -m benchmarks.paging [TABLE ...] [--data FOLDER]
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.detection.common import Options, Table, print_tables
from benchmarks.paging import figures, routines, trials
from benchmarks.paging.faults import LEARNING, MAIN, OTHERS, SPIKY
from benchmarks.paging.figures import Paged
from benchmarks.paging.methods import chasm, crossings, forest_scores
from benchmarks.paging.scoreboard import nab_score
from benchmarks.paging.situations import SITUATIONS

_OF_INCIDENTS = "Incidents paged", "Rows an unlabelled page", "Real among the rarest"


def _of_incidents(runs: Sequence[Paged]) -> Sequence[object]:
    return figures.incidents_paged(runs), f"{figures.rows_a_stray(runs):,}", figures.real_among_rarest(runs)


def curve(options: Options) -> Table:
    yield "`page_every`", *_OF_INCIDENTS, "Rows a page", "Pages while learning", "Faults paged"
    labelled, ordinary = (
        list(trials.labelled(options.data)),
        list(trials.ordinary(options.data, options.seed, MAIN, 6)),
    )
    for rows in (3_000, 6_000, None, 30_000, 100_000):
        runs = [chasm(trial, page_every=rows) for trial in ordinary]
        yield (
            f"{rows:,}" if rows else "Not set",
            *_of_incidents([chasm(trial, page_every=rows) for trial in labelled]),
            f"{figures.rows_a_stray(runs):,}",
            f"{figures.pages_while_learning(runs):.1f}",
            np.mean(list(figures.faults_paged(runs).values())),
        )


def forest(options: Options) -> Table:
    """At the highest recall among the thresholds whose unlabelled pages are at least as rare as ours."""
    labelled = list(trials.labelled(options.data))
    ours, scores = list(map(chasm, labelled)), [forest_scores(trial.values) for trial in labelled]
    tried = {
        threshold: [
            Paged(trial, crossings(its, threshold)) for trial, its in zip(labelled, scores, strict=True)
        ]
        for threshold in np.arange(1.5, 4, 0.01)
    }
    as_quiet = [
        each for each, runs in tried.items() if figures.rows_a_stray(runs) >= figures.rows_a_stray(ours)
    ]
    best = max(as_quiet, key=lambda threshold: figures.incidents_paged(tried[threshold]))
    yield (
        "Source",
        "Incidents",
        "Unlabelled rows",
        "Paged",
        "Unlabelled pages",
        f"Forest at {best:.2f}",
        "Unlabelled",
    )
    theirs = figures.by_source(tried[best])
    for source, own in figures.by_source(ours).items():
        yield (
            source,
            own.wanted,
            f"{own.rows:,}",
            own.found,
            own.strays,
            theirs[source].found,
            theirs[source].strays,
        )
    yield "All", "", "", *_of_incidents(ours), *_of_incidents(tried[best])


def nab(options: Options) -> Table:
    yield "`page_every`", "`min_duration`", "Score"
    yield "Not set", "Not set", f"{nab_score(options.data / 'nab'):.1f}"
    for rows in (100, 200, 300, 500, 1000, 2000, 3000, 6000):
        yield f"{rows:,}", 1, f"{nab_score(options.data / 'nab', page_every=rows, min_duration=1):.1f}"


def kinds(options: Options) -> Table:
    yield "Faults", "Paged"
    for faults in (MAIN, SPIKY, OTHERS):
        paged = figures.faults_paged(map(chasm, trials.ordinary(options.data, options.seed, faults, 12)))
        yield ", ".join(f"{name} {paged[name]:.2f}" for name in faults), np.mean(list(paged.values()))


def situations(options: Options) -> Table:
    yield "Situation", "Right in 20 runs"
    for name, make in SITUATIONS.items():
        runs = (
            chasm(trials.situation(name, make(np.random.default_rng([options.seed, run]))))
            for run in range(20)
        )
        yield name, sum(all(trial.found(pages)) and not trial.strays(pages) for trial, pages, _ in runs)


def simulated(options: Options) -> Table:
    yield "Routine", "Pages in 35,000 rows: mean", "Most", "Faults paged", "Paged twice"
    for number, (name, make) in enumerate(routines.ROUTINES.items()):
        late, paged = [], []
        for run in range(10):
            rng = np.random.default_rng([options.seed, number, run])
            feed, timed = make(rng, 40_000), run % 2 == 0
            late.append(sum(alarm.index >= LEARNING for alarm in routines.pages(feed.values, timed)))
            early = routines.Feed(feed.values[:10_000], feed.states[:10_000])
            for fault in routines.FAULTS:
                values, start = routines.spoil(
                    early, rng, fault, 6_000, 110 if name == "Office hours" else 200
                )
                paged.append(sum(alarm.index >= start for alarm in routines.pages(values, timed)))
        yield (
            name,
            f"{np.mean(late):.1f}",
            max(late),
            float(np.mean(np.array(paged) > 0)),
            float(np.mean(np.array(paged) > 1)),
        )


def slow(options: Options) -> Table:
    yield "Change", "Paged", "Median rows from its start"
    for name, (make, start) in routines.SLOW_CHANGES.items():
        runs = (
            routines.pages(make(np.random.default_rng([options.seed, run])), run % 2 == 0)
            for run in range(40)
        )
        delays = [found[0] for each in runs if (found := [a.index - start for a in each if a.index >= start])]
        yield name, f"{len(delays)} of 40", f"{np.median(delays):,.0f}"


if __name__ == "__main__":
    tables = {table.__name__: table for table in (curve, forest, nab, kinds, situations, simulated, slow)}
    print_tables(__doc__, tables, need_data={"curve", "forest", "nab", "kinds"})
