"""How `detect` grows with the length of a file: CPU time and peak memory at n rows and at 10 n.

    python benchmarks/file_scaling.py [--rows 200000]

The CPU time of a run on 500 rows, which is all start-up, is taken off both.
"""

import argparse
import gzip
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# On Linux a child inherits its parent's peak memory, so a small process in between does the measuring.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def write_csv(path, times, values):
    with (gzip.open if path.suffix == ".gz" else open)(path, "wt") as file:
        file.write("time,a,b,c,d\n")
        for time, row in zip(times.astype(str), values.tolist(), strict=True):
            file.write(f"{time},{','.join(map(str, row))}\n")


def write_newest_first(path, times, values):
    write_csv(path, times[::-1], values[::-1])


def write_json_lines(path, times, values):
    with path.open("w") as file:
        for time, row in zip(times.astype(int).tolist(), values.tolist(), strict=True):
            file.write(json.dumps({"ts": time, "values": row}) + "\n")


def write_parquet(path, times, values):
    pq.write_table(pa.table({"time": times, **dict(zip("abcd", values.T, strict=True))}), path)


FORMS = {
    "CSV": ("rows.csv", write_csv, False),
    "CSV, gzipped, newest first": ("rows.csv.gz", write_newest_first, False),
    "JSON lines": ("rows.jsonl", write_json_lines, False),
    "Parquet": ("rows.parquet", write_parquet, False),
    "CSV with `--report`": ("rows.csv", write_csv, True),
}


def measure(folder, form, rows, repeats):
    name, write, with_report = FORMS[form]
    times = np.datetime64("2024-01-01T00:00:00") + np.arange(rows)
    write(folder / name, times, np.random.default_rng(0).normal(size=(rows, 4)).round(5))
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "chasm_stream", "detect", folder / name]
    command += ["--report", folder / "report.html"] if with_report else []
    runs = [tuple(map(float, subprocess.check_output(command).split())) for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*runs, strict=True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    lengths = 500, arguments.rows, 10 * arguments.rows
    print(f"| File | CPU, {lengths[1]:,} rows | CPU, {lengths[2]:,} rows | Ratio | Peak memory | Ratio |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            (start_up, _), (short, small), (long, large) = (
                measure(Path(folder), form, rows, arguments.repeats) for rows in lengths
            )
            short, long = short - start_up, long - start_up
            cpu = f"{short:.1f} s | {long:.1f} s | {long / short:.1f}"
            print(f"| {form} | {cpu} | {small:.0f} → {large:.0f} MB | {large / small:.2f} |", flush=True)


if __name__ == "__main__":
    main()
