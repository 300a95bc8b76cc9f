"""What the chart renders from what a cluster already holds. `make cluster-test` shows what then happens."""

import pytest

from tests.deploy.test_chart import assert_valid
from tests.support import manual
from tests.support.helm import cluster_with, render, template

KEDA = {"keda": {"enabled": True}}


def owner(manager, operation, *fields):
    return {
        "manager": manager,
        "operation": operation,
        "fieldsV1": {"f:spec": {f"f:{f}": {} for f in fields}},
    }


PATCHED = [owner("helm", "Update", "selector", "replicas")]
APPLIED = [owner("helm", "Apply", "selector", "replicas")]
SCALED = [owner("helm", "Apply", "selector"), owner("kubectl", "Update", "replicas")]


def workers(replicas, owners, **annotations):
    metadata = {"name": "chasm-pumps", "managedFields": owners, "annotations": annotations}
    return {"kind": "Deployment", "metadata": metadata, "spec": {"replicas": replicas}}


def upgraded(objects, folder, values=None, major=None):
    with cluster_with(objects, folder) as options:
        return render(values=values, options=[*options, "--is-upgrade"], major=major)


@pytest.mark.parametrize(
    ("live", "values", "replicas", "hooks"),
    [
        (workers(2, APPLIED), {}, 2, "pre-rollback"),
        (workers(6, SCALED), {}, 2, "pre-upgrade,pre-rollback"),
        (workers(6, APPLIED), KEDA, None, "pre-upgrade,pre-rollback"),
        (workers(6, SCALED), KEDA, None, "pre-rollback"),
        (workers(6, PATCHED), {}, 2, None),
        (workers(6, PATCHED), KEDA, 6, None),
        (workers(1, PATCHED), KEDA, 2, None),
        (workers(0, PATCHED), KEDA, 0, None),
        (workers(6, PATCHED, **{"chasm-stream/scaled-by": "keda"}), KEDA, None, None),
    ],
)
def test_the_workers_number_is_left_to_keda_or_freed_for_helm_4(live, values, replicas, hooks, tmp_path):
    release = upgraded([live], tmp_path, values, major=4)
    assert release.one("Deployment")["spec"].get("replicas") == replicas
    jobs = [manifest for manifest in release if manifest["kind"] == "Job"]
    assert [job["metadata"]["annotations"]["helm.sh/hook"] for job in jobs] == [hooks] * bool(hooks)


def test_the_hook_may_change_only_the_workers_deployment(tmp_path):
    release = upgraded([workers(6, SCALED)], tmp_path, major=4)
    (rule,) = release.one("Role", "-replicas")["rules"]
    assert (rule["resources"], rule["resourceNames"]) == (["deployments"], ["chasm-pumps"])
    assert_valid(release)


@pytest.mark.parametrize(
    ("value", "needed"),
    [
        ("serviceMonitor", "the Prometheus Operator"),
        ("prometheusRule", "the Prometheus Operator"),
        ("keda", "KEDA"),
    ],
)
def test_a_resource_that_the_cluster_lacks_is_refused_by_its_value(value, needed, tmp_path):
    with cluster_with([], tmp_path, custom_kinds=()) as options:
        done = template(values={value: {"enabled": True}}, options=options)
    assert done.returncode == 1
    assert f"{value}.enabled needs {needed}" in done.stderr


def test_the_documented_values_need_no_custom_resource(tmp_path):
    with cluster_with([], tmp_path, custom_kinds=()) as options:
        release = render(values=manual.values("# pumps.yaml"), options=options)
    assert release.one("Pod", "-test")["metadata"]["annotations"]["helm.sh/hook"] == "test"
