"""The worker's benchmarks, on real Kafka: python -m benchmarks.worker NAME..."""

import compileall
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click
import numpy as np

from benchmarks.worker import crowd, latency, regrouping, scale, startup, throughput
from benchmarks.worker.load import Weather
from tests.support.components import ROOT
from tests.support.deployment import Deployment
from tests.support.kafka import Cluster

_PARTITIONS = 4
_ON_WEATHER = (
    "peers",
    "latency",
    "start-together",
    "many-keys",
    "start-up",
    "regrouping",
    "regrouping-delay",
)
_NAMES = (*_ON_WEATHER, "forms", "two-workers", "restore", "churn")
_IDLE, _STOLEN = 3, 7


def cpu_ticks():
    return np.array(Path("/proc/stat").read_text().split()[1 : _STOLEN + 2], np.int64)


@click.command()
@click.argument("names", nargs=-1, required=True, type=click.Choice(_NAMES))
@click.option("--repeats", default=3, show_default=True)
@click.option("--quix-python", default=sys.executable, help="A Python that has quixstreams, for `peers`.")
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="The folder that has feeds/ordinary/weather.csv.gz.",
)
@click.option(
    "--released",
    type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path),
    help="A checkout of the release to compare with. Default: this one, which shows the noise.",
)
def main(names, repeats, quix_python, data, released):
    if not data and (in_need := [name for name in names if name in _ON_WEATHER]):
        raise click.UsageError(f"{in_need[0]} needs --data.")
    weather, quix_python = data and Weather(data), str(Path(quix_python).absolute())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chasm-benchmark-")))
        versions = released or ROOT, ROOT
        for code in versions:
            compileall.compile_dir(code / "chasm_stream", quiet=1)  # as pip does
        kafka = stack.enter_context(
            Cluster(folder, jvm=("-Xmx2g", "-XX:+UseG1GC", "-XX:MaxGCPauseMillis=20"))
        )

        def new_input():
            deployment = stack.enter_context(Deployment(kafka, folder))
            deployment.create_input(_PARTITIONS)
            return deployment

        benchmarks = {
            "peers": lambda: throughput.against_peers(new_input, repeats, versions, quix_python, weather),
            "forms": lambda: throughput.by_form(new_input, repeats),
            "two-workers": lambda: throughput.two_workers(new_input, repeats),
            "latency": lambda: latency.against_echo(new_input, repeats, versions, weather),
            "start-together": lambda: crowd.start_together(new_input, weather),
            "many-keys": lambda: scale.many_keys(new_input, repeats, weather),
            "restore": lambda: scale.restore_times(new_input, repeats, versions),
            "regrouping": lambda: regrouping.over_a_backlog(new_input, Weather(data, True)),
            "regrouping-delay": lambda: regrouping.added_delay(new_input, Weather(data, True)),
            "churn": lambda: scale.churn(new_input, versions),
            "start-up": lambda: startup.start_up(new_input, repeats, versions, weather.file),
        }
        for name in names:
            print(f"\n## {name}\n", flush=True)
            before = cpu_ticks()
            benchmarks[name]()
            spent = cpu_ticks() - before
            print(f"\nThe host took {spent[_STOLEN] / spent.sum():.0%} of the CPU time for other machines")
            print(f"The cores were idle for {spent[_IDLE] / spent.sum():.0%} of it")


if __name__ == "__main__":
    main()
