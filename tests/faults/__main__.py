"""The long fault run: python -m tests.faults"""

import random
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click

from tests.faults.faults import FAULTS
from tests.faults.harness import run_faults
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster


def announce(fault):
    print(f"  {fault}", flush=True)


@click.command()
@click.option("--first-seed", default=1, show_default=True)
@click.option("--seeds", default=11, show_default=True, help="Each meets every fault once, in its own order.")
@click.option("--fault", "chosen", multiple=True, type=click.Choice(list(FAULTS)), help="Only these faults.")
@click.option("--defect", type=click.Choice(["fencing", "restore"]), help="Break the worker on purpose.")
def main(first_seed, seeds, chosen, defect):
    """Every third seed runs on three brokers, and every fourth with profile paper."""
    totals, failed = Counter(), False
    for seed in range(first_seed, first_seed + seeds):
        names = list(chosen or FAULTS)
        random.Random(seed).shuffle(names)
        brokers, profile = 3 if seed % 3 == 0 else 1, "paper" if seed % 4 == 0 else "robust"
        folder = Path(tempfile.mkdtemp(prefix=f"chasm-faults-{seed}-"))
        print(f"seed {seed}: brokers {brokers}, profile {profile}, logs in {folder}", flush=True)
        try:
            with Cluster(folder, brokers) as kafka, Deployment(kafka, folder) as deployment:
                deployment.settings["profile"] = profile
                judgement = run_faults(deployment, seed, names, defect or "", announce)
        except AssertionError as failure:
            print(f"  FAILED: {failure}", flush=True)
            totals["unfinished_seeds"] += 1
            failed = True
            continue
        print(f"  {judgement}", flush=True)
        totals.update(vars(judgement) | {"faults": len(names)})
        if judgement.errors:
            failed = True
        else:
            shutil.rmtree(folder)
    print(f"{seeds} seeds:", ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in totals.items()))
    sys.exit(int(failed))


main()
