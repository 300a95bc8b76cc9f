"""How well `given` sees a machine's losses: python -m benchmarks.drivers FILE TIME OUTPUT DRIVER

The last three are columns of a CSV file. Outages are model-labelled: twelve rows or more in which the output
is below half of its median at that value of the driver, where that median is a fifth of the largest or more.
"""

import csv
import gzip
from collections import defaultdict
from datetime import datetime

import click
import numpy as np

from chasm_stream import Detector

LEARNING, OUTAGE_ROWS, LOSS_ROWS, BINS = 5000, 12, 300, 40
LOSSES, SEEDS = (0.4, 0.2), range(5)


def outages_of(output, driver):
    bins = np.digitize(driver, np.linspace(driver.min(), driver.max(), BINS))
    usual = np.select([bins == b for b in set(bins)], [np.median(output[bins == b]) for b in set(bins)])
    is_out = (output < usual / 2) & (usual > usual.max() / 5)
    spells = np.flatnonzero(np.diff(np.r_[False, is_out, False])).reshape(-1, 2).tolist()
    return [(start, end) for start, end in spells if end - start >= OUTAGE_ROWS and start >= LEARNING]


def paged_spans(times, output, driver):
    alarms = Detector(2, given="x0=x1").update_many(np.column_stack([output, driver]), times)
    ends = {page: alarm.index for alarm in alarms for page in (alarm.ends, alarm.escalates)}
    pages = (alarm.index for alarm in alarms if alarm.severity == "critical")
    return [(page, ends.get(page, len(times))) for page in pages]


def touches(spans, start, end):
    return any(first < end and start <= last for first, last in spans)


def share_paged(times, output, driver, loss, troubled):
    """Losses are planted ten of their lengths apart. Those in a troubled place don't count."""
    hits = []
    for seed in SEEDS:
        first = LEARNING + np.random.default_rng(seed).integers(10 * LOSS_ROWS)
        starts, faulty = range(first, len(times) - LOSS_ROWS, 10 * LOSS_ROWS), output.copy()
        for start in starts:
            faulty[start : start + LOSS_ROWS] *= 1 - loss
        pages = [page for page, _ in paged_spans(times, faulty, driver)]
        clear = (start for start in starts if not touches(troubled, start, start + LOSS_ROWS))
        hits += [any(start <= page < start + LOSS_ROWS for page in pages) for start in clear]
    return np.mean(hits)


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False))
@click.argument("columns", nargs=3)
@click.option("--key", help="The column that names the machine, if there are several.")
def main(file, columns, key):
    machines = defaultdict(dict)
    with (gzip.open if file.endswith(".gz") else open)(file, "rt") as lines:
        for row in csv.DictReader(lines):
            time, *readings = (row[name] for name in columns)
            if all(readings):
                machines[row.get(key, "")][datetime.fromisoformat(time)] = [*map(float, readings)]
    print("| Machine | Rows | Outages paged | Losses of 40% | Of 20% | Other pages |\n" + "|---" * 6 + "|")
    for name, rows in sorted(machines.items()):
        times = sorted(rows)
        output, driver = np.transpose([rows[time] for time in times])
        outages, spans = outages_of(output, driver), paged_spans(times, output, driver)
        seen = sum(touches(spans, start, end + 2) for start, end in outages)
        shares = " | ".join(
            f"{share_paged(times, output, driver, its, outages + spans):.2f}" for its in LOSSES
        )
        others = sum(page >= LEARNING and not touches(outages, page - 12, page + 12) for page, _ in spans)
        print(f"| {name} | {len(times) - LEARNING:,} | {seen} of {len(outages)} | {shares} | {others} |")


if __name__ == "__main__":
    main()
