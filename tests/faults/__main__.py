"""The long fault run: python -m tests.faults"""

import random
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click

from chasm_stream.detector.bank import compile_kernels
from chasm_stream.detector.settings import DetectorSettings
from tests.faults.faults import FAULTS
from tests.faults.harness import run_faults
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster


def run_seed(seed, chosen, defect):
    """The seed's counts, and whether it failed."""
    began = time.monotonic()

    def announce(text):
        print(f"seed {seed:2} {time.monotonic() - began:4.0f} s  {text}", flush=True)

    names = list(chosen or FAULTS)
    random.Random(seed).shuffle(names)
    brokers, profile = 3 if seed % 3 == 0 else 1, "paper" if seed % 4 == 0 else "robust"
    commit_bytes, regroups = 30_000 * (seed % 2), seed % 5 in (1, 3) and profile != "paper"
    folder = Path(tempfile.mkdtemp(prefix=f"chasm-faults-{seed}-"))
    announce(f"brokers {brokers}, profile {profile}, regrouping {regroups}, logs in {folder}")
    try:
        with Cluster(folder, brokers, proxied=True) as kafka, Deployment(kafka, folder) as deployment:
            deployment.settings["profile"] = profile
            if profile != "paper":
                deployment.settings["pages"] = "10/hour"
            judgement = run_faults(deployment, seed, names, defect or "", announce, commit_bytes, regroups)
    except Exception:
        announce(f"FAILED: {traceback.format_exc()}")
        return Counter(unfinished_seeds=1), True
    announce(judgement)
    if not judgement.errors:
        shutil.rmtree(folder)
    return Counter(vars(judgement) | {"faults": len(names)}), bool(judgement.errors)


@click.command()
@click.option("--first-seed", default=1, show_default=True)
@click.option("--seeds", default=14, show_default=True, help="Each meets every fault once, in its own order.")
@click.option("--jobs", default=2, show_default=True, help="Seeds side by side. Each needs about a core.")
@click.option("--fault", "chosen", multiple=True, type=click.Choice(list(FAULTS)), help="Only these faults.")
@click.option("--defect", type=click.Choice(["fencing", "restore"]), help="Break the worker on purpose.")
def main(first_seed, seeds, jobs, chosen, defect):
    """Every third seed has three brokers, every fourth profile paper, and every odd one tiny commits.

    Two in five regroup.
    """
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        # Under nohup. The workers would inherit that, but they don't inherit a handler.
        signal.signal(signal.SIGHUP, lambda *_: None)
    for profile in "robust", "paper":
        compile_kernels(DetectorSettings(profile=profile))
    with ProcessPoolExecutor(jobs) as pool:
        run = partial(run_seed, chosen=chosen, defect=defect)
        counts, failures = zip(*pool.map(run, range(first_seed, first_seed + seeds)), strict=True)
    totals = Counter()
    for each in counts:
        totals.update(each)
    print(f"{seeds} seeds:", ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in totals.items()))
    sys.exit(int(any(failures)))


if __name__ == "__main__":
    main()
