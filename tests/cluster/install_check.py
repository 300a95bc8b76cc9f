"""Installing, by the docs' own commands."""

import shutil

import pytest

from tests.cluster.plant import Plant
from tests.support import manual


def prepared(new_release, kafka, listener, row, major):
    release = new_release(major=major, values=manual.values("# pumps.yaml") | manual.credentials(row))
    release.change({"config": {"bootstrap_servers": kafka.address(listener)}})
    shutil.copytree(kafka.folder, release.folder, dirs_exist_ok=True)
    (release.folder / "password.txt").write_text("open sesame\n")
    return release


@pytest.mark.parametrize(
    ("listener", "row", "major"), [("SCRAM", "SCRAM-SHA-512", 4), ("MUTUAL", "Mutual TLS", 3)]
)
def test_the_documented_install_passes_its_test_and_reads_the_feed(new_release, kafka, listener, row, major):
    release = prepared(new_release, kafka, listener, row, major)
    Plant(release.topics).advance(10)
    release.run(manual.block("generic kafka-ca"))
    output = release.run(manual.block("helm test pumps"))
    assert "Transactions are available" in output
    assert '"pump-0' in output
    release.catch_up()
    release.settle("-console")


def test_helm_test_fails_with_a_wrong_password(new_release, kafka):
    release = prepared(new_release, kafka, "SCRAM", "SCRAM-SHA-512", 4)
    (release.folder / "kafka-password.txt").write_text("wrong\n")
    release.run(manual.block("generic kafka-ca"))
    release.change({"replicaCount": 0})
    done = release.attempt(manual.block("helm test pumps"))
    assert done.returncode == 1
    assert "Check the SASL mechanism, user name and password" in done.stdout


def test_the_longest_release_name_installs_with_every_workload(new_release):
    release = new_release("n" * 53)
    extras = {"backup": {"enabled": True, "claim": "none"}, "networkPolicy": {"enabled": True}}
    release.apply({"replicaCount": 0, "console": {"enabled": True, "noPassword": True}})
    release.apply(extras)
    assert "Succeeded" in release.run(f"helm test {release.name} --namespace plant")
    release.roll_back()
