"""Exports and imports, by the docs' own commands."""

import pytest

from tests.cluster.namespace import PATIENCE, eventually
from tests.cluster.plant import Plant
from tests.support import manual

KEYS = 100_000


def test_100000_keys_are_exported_and_imported_again(new_release, kafka):
    release = new_release()
    names = [f"key-{number}" for number in range(KEYS)]

    def send(step):
        release.topics.send((name, {"ts": 1_700_000_000 + step, "values": [step, 2, 3, 4]}) for name in names)

    def wait_until_saved(count):
        release.catch_up()
        eventually(lambda: release.observations() == dict.fromkeys(names, count), "every key's checkpoint")

    for step in range(2):
        send(step)
    release.apply({"config": {"handover_timeout": 20}})
    wait_until_saved(2)
    pods = release.ready_pods()
    assert f"Exported {KEYS:,} keys" in release.run(manual.block("backup.part"))
    backup = release.folder / "backup.jsonl"
    print(f"The export has {backup.stat().st_size:,} bytes")
    assert backup.stat().st_size > 256 << 20, "it must not fit in a worker's /tmp"
    assert release.ready_pods() == pods

    # Only the file can give the keys their first two observations now.
    stop, await_stop, *restore = manual.block("state import").splitlines()
    release.run(f"{stop}\n{await_stop}")
    kafka.delete_topic(release.topics.state_topic)
    assert f"Imported {KEYS:,} keys" in release.run("\n".join(restore))
    backup.unlink()
    send(2)
    wait_until_saved(3)
    assert not release.topics.dead_letters()


@pytest.fixture
def claim(namespace):
    spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "1Gi"}}}
    namespace.create("v1", "PersistentVolumeClaim", "backups", spec=spec)


@pytest.mark.usefixtures("claim")
def test_the_cronjob_keeps_the_newest_backups_and_the_toolbox_imports_one(new_release, namespace, kafka):
    release = new_release(major=3)
    plant = Plant(release.topics)
    plant.advance(50)
    release.change(manual.values("claim: backups"))
    release.apply({"replicaCount": 1, "backup": {"keep": 2}})
    release.catch_up()
    eventually(lambda: release.observations() == dict.fromkeys(plant.keys, 50), "a checkpoint")
    for job in ("first", "second", "third"):
        namespace.kubectl("create", "job", job, "--from=cronjob/chasm-pumps-backup")
        namespace.kubectl("wait", f"job/{job}", "--for=condition=Complete", f"--timeout={PATIENCE}s")

    stop, await_stop, restore, _ = manual.block("state import").splitlines()
    release.run(f"{stop}\n{await_stop}")
    toolbox = ("exec", "deployment/chasm-pumps-toolbox", "--")
    files = namespace.kubectl(*toolbox, "find", "/backups/chasm-pumps", "-mindepth", "1").split()
    assert len(files) == 2
    state = release.topics.state()
    kafka.delete_topic(release.topics.state_topic)
    release.run(restore.replace(" - ", f" {max(files)} ").replace("< backup.jsonl", ""))
    assert release.topics.state() == state
