"""Scaling, an eviction and upgrades, while events flow and pumps break down."""

import json
import os
from itertools import groupby

from tests.cluster.images import released_chart
from tests.cluster.namespace import eventually
from tests.cluster.plant import Plant
from tests.cluster.release import image_values


def released_image():
    return {"image": image_values(os.environ.get("RELEASED_IMAGE") or os.environ["IMAGE"])}


def evict_one(release):
    pod, namespace = min(release.pods()), release.namespace
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
    path = f"/api/v1/namespaces/{namespace.name}/pods/{pod}/eviction"
    namespace.kubectl("create", "--raw", path, "--filename=-", input=json.dumps(eviction))
    eventually(lambda: pod not in release.pods(), "the evicted pod to go")


def disturb(release, upgrade):
    """Each disturbance comes with a fault. Gives the plant, and the steps read before the upgrade."""
    plant = Plant(release.topics, pumps=24, restless=16)
    plant.advance(1500)
    release.settle()
    with plant.running():
        for disturbance in (lambda: release.scale(4), lambda: release.scale(2), lambda: evict_one(release)):
            plant.break_pump()
            disturbance()
            release.settle()
        before_upgrade = plant.step
        release.catch_up()
        old_pods = set(release.pods())
        upgrade()
        plant.break_pump()
        eventually(lambda: old_pods - release.ready_pods(), "the first old pod to stop")
        plant.break_pump()
        release.settle()
        assert not old_pods & set(release.pods())
    for _ in range(3):
        plant.break_pump()
    plant.advance(300)
    wait_until_saved(release, plant)
    assert [key for key in release.pages() if key.startswith("pump")] == plant.broken
    assert not release.topics.dead_letters()
    print(f"{plant.step * len(plant.keys):,} events and {len(release.topics.alarms())} alarms")
    return plant, before_upgrade


def wait_until_saved(release, plant):
    """A key that had restarted would have fewer observations."""
    release.catch_up()
    expected = dict.fromkeys(plant.keys, plant.step)
    eventually(lambda: release.observations() == expected, "a checkpoint with every observation of every key")


def undisturbed(new_release, release, plant, name, values=None):
    other = new_release(name, beside=release)
    other.apply({"replicaCount": 1} | (values or {}))
    wait_until_saved(other, plant)
    return other.topics


def errors_in(logs):
    lines = (line for log in logs for line in log.splitlines())
    return [line for line in lines if not line.startswith("{") or json.loads(line)["level"] == "error"]


def by_key(alarms):
    """What both releases say of a change. Only the new one says when it ends."""
    changes = (alarm for alarm in alarms if not alarm.get("ends"))
    return {
        key: [(alarm["id"], alarm["kind"], alarm["severity"]) for alarm in own]
        for key, own in groupby(changes, lambda alarm: alarm["key"])
    }


def test_disturbed_workers_give_the_alarms_and_state_of_an_undisturbed_one(new_release):
    release = new_release()
    release.apply()
    plant, _ = disturb(release, lambda: release.apply({"config": {"max_keys": 5000}}))
    assert release.topics.outcome() == undisturbed(new_release, release, plant, "calm").outcome()
    assert len(release.logs()) >= 7
    assert all("partitions_assigned" in log for log in release.logs().values())
    assert not errors_in(release.logs().values())


def test_an_upgrade_from_the_last_release_pages_each_fault_once_and_restarts_no_key(new_release):
    release = new_release()
    release.use_chart(released_chart())
    release.apply(released_image())

    def upgrade():
        release.use_chart(os.environ["CHART"])
        release.apply({"image": image_values(os.environ["IMAGE"])})

    plant, before_upgrade = disturb(release, upgrade)
    alarms = release.topics.alarms()
    old = undisturbed(new_release, release, plant, "old", released_image()).alarms()
    new = undisturbed(new_release, release, plant, "new").alarms()
    assert len({alarm["id"] for alarm in alarms}) == len(alarms)
    early = [alarm for alarm in alarms if alarm["index"] < before_upgrade]
    assert early == [alarm for alarm in old if alarm["index"] < before_upgrade] != []
    # Releases may differ in what they find. Where they don't, the upgrade must not.
    agreed = {key: own for key, own in by_key(old).items() if own == by_key(new).get(key)}
    assert {key: own for key, own in by_key(alarms).items() if key in agreed} == agreed != {}
    print(f"The releases agree on {len(agreed)} of {len(by_key(old))} keys that alarm")
    assert not errors_in(release.logs()[pod] for pod in release.pods())
