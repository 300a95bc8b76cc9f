"""Upgrades that can't finish, and the way back."""

import os
import re

import pytest

from tests.cluster.images import released_chart
from tests.cluster.namespace import eventually
from tests.cluster.plant import Plant

BAD = {"config": {"profile": "robsut"}}


def restarts(pod):
    return sum(status["restartCount"] for status in pod["status"].get("containerStatuses", []))


def upgrade_badly(release):
    """Gives the notes, once the new pod has failed."""
    old = set(release.pods())
    notes = release.apply(BAD)
    eventually(lambda: any(restarts(p) for n, p in release.pods().items() if n not in old), "a pod to fail")
    return notes


def replace_old_pods_and_detect(release):
    plant, old = Plant(release.topics), release.ready_pods()
    plant.advance(1500)
    known = set(release.pods())
    release.namespace.kubectl("delete", "pods", *old)

    def are_back():
        assert not any(restarts(pod) for name, pod in release.pods().items() if name not in known)
        return len(release.ready_pods()) == len(old)

    eventually(are_back, "the old pods' replacements")
    plant.break_pump()
    plant.advance(300)
    release.catch_up()
    assert release.pages() == plant.broken


@pytest.mark.parametrize("major", [3, 4])
def test_old_pods_outlive_a_bad_setting_and_a_rollback_follows_scaling_by_hand(new_release, major):
    release = new_release(major=major)
    release.apply()
    release.settle()
    upgrade_badly(release)
    replace_old_pods_and_detect(release)
    release.scale(3)
    release.roll_back()
    release.settle()
    assert len(release.ready_pods()) == 2


def test_the_notes_show_the_log_of_the_pod_that_fails(new_release):
    release = new_release()
    release.apply({"replicaCount": 1})
    release.settle()
    (command,) = re.findall(r"kubectl .* logs .*", upgrade_badly(release))
    log = release.run(command)
    assert "Invalid setting profile" in log
    assert "partitions_assigned" not in log


def test_pods_of_the_last_releases_chart_outlive_a_bad_setting(new_release):
    release = new_release()
    release.use_chart(released_chart())
    release.apply({"replicaCount": 1})
    release.settle()
    release.use_chart(os.environ["CHART"])
    upgrade_badly(release)
    replace_old_pods_and_detect(release)
    release.apply({"config": {"profile": "robust"}})
    release.settle()


def test_settings_that_reject_the_feed_replace_neither_worker_nor_console(new_release):
    release = new_release()
    Plant(release.topics).advance(100)
    release.apply({"replicaCount": 1, "console": {"enabled": True, "noPassword": True}})
    for suffix in ("", "-console"):
        release.settle(suffix)
    release.catch_up()
    old = {suffix: release.ready_pods(suffix) for suffix in ("", "-console")}
    release.apply({"config": {"time": "tss"}})

    def has_objected(suffix):
        assert release.ready_pods(suffix) == old[suffix]
        pods = release.pods(suffix)
        new = [name for name in pods.keys() - old[suffix] if pods[name]["status"]["phase"] == "Running"]
        log = "".join(release.namespace.kubectl("logs", name) for name in new)
        return "settings_unproven" in log and (not suffix or "console_listening" in log)

    eventually(lambda: all(map(has_objected, old)), "the new pods to object")
    assert {suffix: release.ready_pods(suffix) for suffix in old} == old


def test_without_room_for_a_spare_pod_the_notes_name_the_way_on(new_release, namespace):
    release = new_release()
    release.apply({"replicaCount": 1})
    release.settle()
    old = release.ready_pods()
    namespace.create(
        "v1", "ResourceQuota", "full", spec={"hard": {"pods": len(namespace.get("pods")["items"])}}
    )
    eventually(
        lambda: namespace.get("resourcequota/full").get("status", {}).get("used"), "the quota to count"
    )
    notes = release.apply({"config": {"max_keys": 5000}})
    eventually(lambda: "exceeded quota" in str(namespace.get(release.workers)["status"]), "the refusal")
    assert release.ready_pods() == old
    assert "rollout.sparePod=false" in notes
    release.apply({"rollout": {"sparePod": False}})
    release.settle()
    assert not release.ready_pods() & old
