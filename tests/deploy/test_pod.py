"""The rendered pod, as a real worker on a Kafka that wants TLS and credentials."""

import re
from pathlib import Path
from shutil import rmtree

import pytest

from chasm_stream.detector.settings import DetectorSettings
from tests.kafka import test_security as secured
from tests.support.console import readings_in, request
from tests.support.fleet import Fleet
from tests.support.helm import render
from tests.support.pod import Image, Pod, compiled
from tests.support.waiting import free_port

secrets, kafka = secured.secrets, secured.kafka


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    return Image(tmp_path_factory.mktemp("kernels"), DetectorSettings().profile)


@pytest.fixture
def install(image, deployment, secrets, tmp_path):
    key, end, certificate = (secrets / "trusted.pem").read_text().partition("-----END PRIVATE KEY-----\n")
    strimzi = {
        "events-cluster-ca-cert": {"ca.crt": (secrets / "ca.pem").read_text()},
        # Strimzi has made a new CA, and the broker's certificate is still from the old.
        "renewed-cluster-ca-cert": {
            "ca.crt": (secrets / "other-ca.pem").read_text().rstrip(),
            "ca-2025-03-01T06-40-00Z.crt": (secrets / "ca.pem").read_text(),
            "ca.password": "not a certificate",
        },
        "console": {"password": "open sesame"},
        "worker": {"password": secured.PASSWORD, "user.crt": certificate, "user.key": key + end},
    }

    def install(value_set, listener, values=None, **settings):
        config = {name: deployment.settings[name] for name in ("input_topic", "alarm_topic", "group_id")}
        config |= {"bootstrap_servers": f"127.0.0.1:{deployment.kafka.ports[listener]}"}
        config |= {"metrics_host": "127.0.0.1", "metrics_port": free_port(), **settings}
        deployment.create_input(2)
        release = render(value_set, {"config": config, **(values or {})})

        def start_one(suffix=""):
            deployment.workers.append(Pod(image, release, strimzi, tmp_path / f"pod{suffix}", suffix))
            return deployment.workers[-1]

        return start_one

    return install


def test_the_secured_pod_probes_alarms_and_saves_without_root_or_a_compile(install, deployment, image):
    console = {"enabled": True, "passwordSecret": "console", "port": free_port()}
    start = install("secured", "SCRAM", {"console": console})
    refused = start("-console")
    assert refused.process.wait(120) == 1
    assert "ACLs" in refused.log.read_text()
    rmtree(refused.folder)

    secured.grant_documented_acls(deployment)
    pod = start()
    assert pod.wait_for(lambda: pod.probe("readiness"), "the port opens") == 503
    assert pod.probe("startup") == pod.probe("liveness") == 200
    pod.wait_for(lambda: pod.probe("readiness") == 200, "the readiness probe passes")

    assert image.user == f"{pod.exec('id', '-u').stdout.strip()}:{pod.exec('id', '-g').stdout.strip()}"
    status = Path(f"/proc/{pod.pid}/status").read_text()
    assert re.search(r"^Uid:\s+[1-9]", status, re.MULTILINE)
    assert re.search(r"^CapEff:\s+0+$", status, re.MULTILINE)
    for place in ("$HOME", "/opt/venv", "/opt/kernels"):
        assert "Read-only file system" in pod.exec("sh", "-c", f"touch {place}/new").stderr

    deployment.send(Fleet(4).events(500))
    deployment.wait_until_caught_up()
    assert deployment.alarms()
    assert pod.probe("liveness") == pod.probe("readiness") == 200
    check = pod.exec("chasm-stream", "check")
    assert check.returncode == 0, check.stdout + check.stderr
    pod.stop()
    assert pod.events("partitions_released")[0]["saved"]
    assert secured.PASSWORD not in pod.log.read_text()

    assert compiled(pod.folder / "tmp") == compiled(image.kernels) != []
    assert all(b"generic" in index for name, index in compiled(image.kernels) if name.endswith(".nbi"))

    pod = start("-console")
    pod.wait_for(lambda: pod.probe("readiness") == 200, "the console is ready")
    path = f"/alarms/{deployment.alarms()[0]['id']}"
    assert request(pod.port, path).status == 401
    assert len(readings_in(request(pod.port, path, password="open sesame").text)[1]) > 100
    pod.stop()
    assert compiled(pod.folder / "tmp") == compiled(image.kernels)


def test_a_resampling_pod_connects_with_a_client_certificate_while_the_ca_is_replaced(install, image):
    tls = {"caSecret": "renewed-cluster-ca-cert", "clientSecret": "worker"}
    pod = install("default", "MUTUAL", {"kafka": {"tls": tls}}, resample="1s")()
    pod.wait_for(lambda: pod.probe("readiness") == 200, "the readiness probe passes")
    pod.stop()
    assert compiled(pod.folder / "tmp") == compiled(image.kernels)
