"""Helm, and the chart as it renders."""

import functools
import json
import shutil
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import yaml

from tests.support.components import ROOT, conda_environment, run_or_fail

CHART = ROOT / "helm" / "chasm-stream"
VALUE_SETS = ("default", "full", "grafana", "secured")


@functools.cache
def helm(major=None):
    """The one on PATH if it will do, or else conda-forge's."""
    found = shutil.which("helm")
    if found and (not major or run_or_fail(found, "version", "--short").startswith(f"v{major}.")):
        return Path(found)
    return conda_environment(f"helm-{major or 4}", f"kubernetes-helm={major or 4}") / "bin" / "helm"


def values_file(value_set):
    return CHART / "ci" / f"{value_set}-values.yaml"


def template(value_set="default", values=None, release="pumps", namespace="plant", options=(), major=None):
    """`helm template`, with `values` laid over one of the sets in ci/."""
    command = [helm(major), "template", release, CHART, "--namespace", namespace]
    command += ["--values", values_file(value_set), "--values", "-", *options]
    return subprocess.run(command, input=json.dumps(values or {}), capture_output=True, text=True)


def render(*arguments, **options):
    done = template(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return Release(filter(None, yaml.safe_load_all(done.stdout)))


class Release(list):
    """The manifests of one release."""

    def one(self, kind, suffix=""):
        (found,) = (m for m in self if (m["kind"], m["metadata"]["name"]) == (kind, self.name + suffix))
        return found

    @property
    def name(self):
        return next(m["metadata"]["name"] for m in self if m["kind"] == "PodDisruptionBudget")

    @property
    def pod(self):
        return self.one("Deployment")["spec"]["template"]

    @property
    def config(self):
        return json.loads(self.pod["metadata"]["annotations"]["chasm-stream/config"])

    @property
    def rules(self):
        (group,) = self.one("PrometheusRule")["spec"]["groups"]
        return {rule["alert"]: rule for rule in group["rules"]}

    @property
    def job(self):
        (endpoint,) = self.one("ServiceMonitor")["spec"]["endpoints"]
        return next(step["replacement"] for step in endpoint["relabelings"] if step["targetLabel"] == "job")

    @property
    def dashboard(self):
        (text,) = self.one("ConfigMap", "-dashboard")["data"].values()
        return json.loads(text)

    @property
    def grafana_alerts(self):
        (text,) = self.one("ConfigMap", "-alerts")["data"].values()
        return yaml.safe_load(text)


@contextmanager
def cluster_with(objects, folder, custom_kinds=("keda.sh/v1alpha1/ScaledObject",)):
    """As much of an API server, on loopback, as Helm's `lookup` asks. Gives the options that use it."""
    kinds = {
        "v1": ["ConfigMap", "Pod", "Service", "ServiceAccount"],
        "apps/v1": ["Deployment", "ReplicaSet"],
        "batch/v1": ["Job"],
        "policy/v1": ["PodDisruptionBudget"],
    }
    for version, _, kind in (name.rpartition("/") for name in custom_kinds):
        kinds.setdefault(version, []).append(kind)
    groups = [
        {
            "name": version.split("/")[0],
            "versions": [{"groupVersion": version, "version": version.split("/")[1]}],
        }
        for version in kinds
        if version != "v1"
    ]
    answers = {
        "/version": {"major": "1", "minor": "35", "gitVersion": "v1.35.0"},
        "/api": {"kind": "APIVersions", "versions": ["v1"]},
        "/apis": {"kind": "APIGroupList", "groups": groups},
    }
    objects = [*objects, {"kind": "ServiceAccount", "metadata": {"name": "default"}}]
    for version, names in kinds.items():
        root = "/api/v1" if version == "v1" else f"/apis/{version}"
        listed = [{"name": f"{k.lower()}s", "kind": k, "namespaced": True, "verbs": ["get"]} for k in names]
        answers[root] = {"kind": "APIResourceList", "groupVersion": version, "resources": listed}
        for kind in names:
            path = f"{root}/namespaces/plant/{kind.lower()}s"
            items = [found | {"apiVersion": version} for found in objects if found["kind"] == kind]
            answers[path] = {"apiVersion": version, "kind": f"{kind}List", "items": items}
            answers |= {f"{path}/{item['metadata']['name']}": item for item in items}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            answer = answers.get(self.path.partition("?")[0])
            self.send_response(200 if answer else 404)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answer or {"kind": "Status", "reason": "NotFound"}).encode())

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        config = {
            "clusters": [{"name": "here", "cluster": {"server": f"http://127.0.0.1:{server.server_port}"}}],
            "contexts": [{"name": "here", "context": {"cluster": "here"}}],
            "current-context": "here",
        }
        (folder / "kubeconfig").write_text(json.dumps(config))
        try:
            yield ["--dry-run=server", "--disable-openapi-validation", "--kubeconfig", folder / "kubeconfig"]
        finally:
            server.shutdown()
