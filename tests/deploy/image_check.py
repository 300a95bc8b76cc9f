"""The real Dockerfile, built by buildah and run as the chart's pods against Kafka: `make image-test`.

It needs root on Debian, and no container engine or registry: Debian's own Python stands in for the base.
"""

import json
import os
import shutil
import time
from pathlib import Path

import pytest

from tests.support.components import ROOT, run_or_fail
from tests.support.console import readings_in, request
from tests.support.fleet import Fleet
from tests.support.helm import render
from tests.support.image import Buildah
from tests.support.pod import Pod, compiled
from tests.support.waiting import free_port

pytestmark = pytest.mark.timeout(3600)


class BuiltImage:
    """What `Pod` needs of an image."""

    def __init__(self, storage):
        buildah = Buildah(storage)
        buildah.build(ROOT, "chasm-stream")
        config = json.loads(buildah("inspect", "--type=image", "chasm-stream"))["OCIv1"]["config"]
        self.environment = dict(variable.split("=", 1) for variable in config["Env"])
        self.entrypoint, self.user = config["Entrypoint"], config["User"]
        self.root = Path(buildah("mount", buildah("from", "--pull-never", "chasm-stream")))
        self.kernels = self.root / "opt" / "kernels"
        self.files = {
            f"/{name}": self.root / name for name in ("usr", "bin", "lib", "lib64", "opt", "etc/ssl")
        }


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    assert os.geteuid() == 0, "The image test needs root."
    storage = tmp_path_factory.mktemp("images")
    try:
        yield BuiltImage(storage)
    finally:
        shutil.rmtree(storage)


@pytest.mark.parametrize("profile", ["robust", "paper"])
def test_the_image_alarms_and_explains_without_root_or_a_compile(
    image, deployment, profile, tmp_path, capsys
):
    config = {name: deployment.settings[name] for name in deployment.settings if name != "kafka"}
    config |= {"metrics_port": free_port(), "profile": profile}
    console = {"enabled": True, "passwordSecret": "console", "port": free_port()}
    release = render(values={"config": config, "console": console})
    deployment.create_input(2)

    def start(suffix):
        began = time.monotonic()
        pod = Pod(image, release, {"console": {"password": "sesame"}}, tmp_path / f"pod{suffix}", suffix)
        deployment.workers.append(pod)
        pod.wait_for(lambda: pod.probe("readiness") == 200, "the readiness probe passes")
        with capsys.disabled():
            print(f"\n{profile} {pod.container['name']}: ready in {time.monotonic() - began:.1f} s", end="")
        return pod

    worker = start("")
    assert image.user == f"{worker.exec('id', '-u').stdout.strip()}:{worker.exec('id', '-g').stdout.strip()}"
    deployment.send(Fleet(4).events(700))
    deployment.wait_until_caught_up()
    alarm = deployment.alarms()[0]
    for command in (
        ["check"],
        ["state", "list"],
        ["alarms"],
        ["explain", alarm["id"], "--report", "/tmp/out.html"],
    ):
        done = worker.exec("chasm-stream", *command)
        assert done.returncode == 0, done.stdout + done.stderr

    console = start("-console")
    for path in f"/alarms/{alarm['id']}", "/key?name=key-0":
        assert "x0" in readings_in(request(console.port, path, password="sesame").text)[0]
    for pod in worker, console:
        pod.stop()
        assert compiled(pod.folder / "tmp") == compiled(image.kernels) != []
    assert worker.events("partitions_released")[0]["saved"]
    with capsys.disabled():
        print(f"\n{run_or_fail('du', '-sm', image.root / 'opt').split()[0]} MiB in /opt", end=" ")
