"""Who decides the number of workers. `kubectl scale` stands in for KEDA, which uses the same subresource."""

import os
import shutil

import pytest

from tests.support import manual

KEDA = {"keda": {"enabled": True}}


@pytest.fixture
def release(new_release, major, tmp_path):
    """Its workers are never scheduled, since only their number matters."""
    chart = shutil.copytree(os.environ["CHART"], tmp_path / "chart")
    (chart / "templates" / "scaledobject.yaml").unlink()
    release = new_release(major=major)
    release.use_chart(chart)
    release.change({"resources": {"requests": {"cpu": 10_000}}})
    return release


def upgrade_and_roll_back(release):
    """The workers' number after each, with KEDA at work before each."""
    release.scale(4)
    release.apply({"config": {"max_keys": 5000}})
    after_upgrade = release.replicas
    release.scale(6)
    release.roll_back()
    return after_upgrade, release.replicas


@pytest.mark.parametrize("major", [3, 4])
def test_an_upgrade_and_a_rollback_after_scaling_by_hand_return_to_replica_count(release):
    release.apply({"replicaCount": 3})
    assert upgrade_and_roll_back(release) == (3, 3)
    assert "replicas" not in release.namespace.kubectl("get", "jobs,roles,rolebindings,serviceaccounts")


@pytest.mark.parametrize("major", [3, 4])
def test_upgrades_and_rollbacks_keep_kedas_number(release):
    release.apply(KEDA)
    for _ in range(2):
        assert upgrade_and_roll_back(release) == (4, 6)
        release.apply()
    release.apply({"keda": {"enabled": False}})
    assert release.replicas == 2


@pytest.mark.parametrize("major", [3, 4])
def test_turning_keda_on_keeps_the_workers_and_then_leaves_their_number_to_it(release, major):
    release.apply({"replicaCount": 5})
    notes = release.apply(KEDA)
    assert release.replicas == 5
    assert ("will undo KEDA's scaling" in notes) == (major == 3)
    if major == 3:
        pods = release.pods().keys()
        release.run(manual.block("owner=helm"))
        assert (release.replicas, release.pods().keys()) == (5, pods)
    assert upgrade_and_roll_back(release) == (4, 6)
