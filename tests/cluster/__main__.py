"""`make cluster-test`. Arguments go to pytest, except --released, which tests RELEASE instead.

RELEASE names the commit or tag from which upgrades are tested.
With KUBECONFIG and IMAGE it uses that cluster. Otherwise it starts one, and runs the same tests inside.
"""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.cluster import images
from tests.cluster.broker import java_home
from tests.cluster.namespace import kubectl
from tests.cluster.node import install_node, running_node
from tests.support.components import ROOT, kafka_classpath, require
from tests.support.helm import CHART, helm
from tests.support.monitoring import prometheus_for_kubernetes

_STOPS = (signal.SIGINT, signal.SIGTERM)


def install_tools():
    """Beforehand, since the node's network reaches no registry."""
    if sys.platform != "linux":
        pytest.fail("These tests need Linux, whose Java they copy into a pod.")
    for install in (kubectl, java_home, kafka_classpath, prometheus_for_kubernetes, images.released_source):
        install()
    for major in (3, 4):
        helm(major)
    require("prometheus-alertmanager", "prometheus-alertmanager")


def own_cluster(cleanup, is_released):
    programs = install_node()
    archives = [images.pause_archive(), images.chasm_archive(images.released_source(), images.RELEASED)]
    if not is_released:
        archives.append(images.chasm_archive(ROOT, images.CURRENT))
    print("Starting the cluster", flush=True)
    kubeconfig, inside = cleanup.enter_context(running_node(programs, archives))
    image = images.RELEASED if is_released else images.CURRENT
    return inside, {"KUBECONFIG": str(kubeconfig), "IMAGE": image, "RELEASED_IMAGE": images.RELEASED}


def main(arguments):
    is_released = "--released" in arguments
    arguments = [argument for argument in arguments if argument != "--released"]
    if os.environ.get("IMAGE") and not os.environ.get("KUBECONFIG"):
        pytest.fail("With IMAGE, name the cluster in KUBECONFIG.")
    if not os.environ.get("RELEASE"):
        print("Without RELEASE, upgrades start from the last commit.")
    install_tools()
    with ExitStack() as cleanup:
        if os.environ.get("IMAGE"):
            inside, variables = [], {"KUBECONFIG": os.path.expanduser(os.environ["KUBECONFIG"])}  # noqa: PTH111
        else:
            inside, variables = own_cluster(cleanup, is_released)
        variables["CHART"] = str(images.released_chart() if is_released else CHART)
        if not (os.environ | variables).get("RELEASED_IMAGE"):
            print("Without RELEASED_IMAGE, the upgrade from the last release changes only the chart.")
        command = [*inside, sys.executable, "-m", "pytest", "tests/cluster", "-o", "python_files=*_check.py"]
        command += ["--timeout=2400", "--verbose", "--durations=0", "--durations-min=20", *arguments]
        tests = subprocess.Popen(command, env=os.environ | variables, process_group=0)
        # Told to stop, pytest still removes its namespace.
        for stop in _STOPS:
            signal.signal(stop, lambda *_: os.killpg(tests.pid, signal.SIGINT))
        return tests.wait()


if __name__ == "__main__":
    # A background job starts with SIGINT ignored, which pytest would inherit.
    for stop in _STOPS:
        signal.signal(stop, signal.default_int_handler)
    try:
        sys.exit(main(sys.argv[1:]))
    except pytest.fail.Exception as lack:
        sys.exit(lack.msg)
