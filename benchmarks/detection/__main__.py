"""Print the tables of docs/detection-results.md.

python -m benchmarks.detection [TABLE ...] [--data FOLDER]
"""

import argparse
from pathlib import Path

from benchmarks.detection import accuracy, explanations, false_alarms, paper, real_data
from benchmarks.detection.common import Options

TABLES = {
    "paper": paper.best_of_grid,
    "bias": paper.bias,
    "accuracy": accuracy.default_profile,
    "awkward": accuracy.awkward_data,
    "age": accuracy.age,
    "endurance": accuracy.endurance,
    "false-alarms": false_alarms.gaussian,
    "misfit": false_alarms.other_streams,
    "explanations": explanations.explanations,
    "recordings": real_data.recordings,
    "franc": real_data.franc,
}
NEED_DATA = {"recordings", "franc"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; default all")
    parser.add_argument("--data", type=Path, help="the folder that holds hasc, hasc_steady, skab and fx")
    parser.add_argument("--series", type=int, default=1000, help="in each set; long runs scale with it")
    parser.add_argument("--seed", type=int, default=2026)
    arguments = parser.parse_args()
    names = arguments.tables or list(TABLES)
    if unknown := set(names) - set(TABLES):
        parser.error(f"there is no table {', '.join(sorted(unknown))}")
    if arguments.data is None and (needy := NEED_DATA.intersection(names)):
        parser.error(f"--data is needed for {', '.join(sorted(needy))}; name the other tables to go without")
    for name in names:
        print(f"\n## {name}\n")
        for number, row in enumerate(TABLES[name](Options(arguments.series, arguments.seed, arguments.data))):
            print(
                "| "
                + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
                + " |"
            )
            print("|---" * len(row) + "|\n" if number == 0 else "", end="", flush=True)


if __name__ == "__main__":
    main()
