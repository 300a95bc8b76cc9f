"""A Helm release in the scratch namespace, and the folder from which its operator types commands."""

import json
import os
import re
import subprocess

from tests.cluster.namespace import PATIENCE, eventually, is_ready, kubectl
from tests.support.helm import helm


def image_values(image):
    repository, digest = image.partition("@")[::2]
    if named := re.fullmatch(r"(.+):([\w.-]+)", repository):
        return {"repository": named[1], "tag": named[2], "digest": digest}
    return {"repository": repository, "tag": "latest", "digest": digest}


def merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {name: merged(base.get(name), value) for name, value in changes.items()}


class Release:
    """`topics` is the Deployment whose topics and group its workers use."""

    def __init__(self, namespace, topics, folder, name, major, chart, values):
        self.namespace, self.topics, self.folder, self.name = namespace, topics, folder, name
        self.workers, self.job = f"deployment/chasm-{name}", f"{namespace.name}/chasm-{name}"
        self._followers = {}
        for part in ("bin", "helm"):
            (folder / part).mkdir(parents=True)
        (folder / "bin" / "helm").symlink_to(helm(major))
        (folder / "bin" / "kubectl").symlink_to(kubectl())
        self.values = {}
        self.change(values)
        self.use_chart(chart)

    def use_chart(self, chart):
        (link := self.folder / "helm" / "chasm-stream").unlink(missing_ok=True)
        link.symlink_to(chart)

    def change(self, values):
        self.values = merged(self.values, values or {})
        (self.folder / "pumps.yaml").write_text(json.dumps(self.values))

    def attempt(self, commands):
        """Shell commands that are written for the namespace `plant`."""
        script = re.sub(r"\bplant\b", self.namespace.name, commands)
        environment = os.environ | {"PATH": f"{self.folder / 'bin'}:{os.environ['PATH']}"}
        output = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        command = ["bash", "-e", "-o", "pipefail", "-c", script]
        return subprocess.run(command, cwd=self.folder, env=environment, text=True, **output)

    def run(self, commands):
        done = self.attempt(commands)
        assert done.returncode == 0, f"{commands}\n{done.stdout[-4000:]}"
        return done.stdout

    def apply(self, values=None):
        """Install or upgrade. Gives the notes."""
        self.change(values)
        return self.run(f"helm upgrade --install {self.name} helm/chasm-stream -n plant --values pumps.yaml")

    def roll_back(self, revision=""):
        self.run(f"helm rollback {self.name} {revision} --namespace plant")

    def remove(self):
        self.attempt(f"helm uninstall {self.name} --namespace plant")
        everything = f"--selector=app.kubernetes.io/instance={self.name}"
        self.namespace.kubectl("delete", "jobs,pods", everything, f"--timeout={PATIENCE}s")
        for follower in self._followers.values():
            follower.kill()
            follower.wait()

    def scale(self, count):
        self.namespace.kubectl("scale", self.workers, f"--replicas={count}")

    @property
    def replicas(self):
        return self.namespace.get(self.workers)["spec"]["replicas"]

    def pods(self, suffix=""):
        selector = f"app.kubernetes.io/name=chasm-stream{suffix},app.kubernetes.io/instance={self.name}"
        found = self.namespace.get("pods", "--selector", selector)["items"]
        return {pod["metadata"]["name"]: pod for pod in found}

    def ready_pods(self, suffix=""):
        pods = self.pods(suffix).items()
        return {name for name, pod in pods if is_ready(pod) and "deletionTimestamp" not in pod["metadata"]}

    def settle(self, suffix=""):
        """Wait until the rollout is over and the old pods are gone."""
        self.namespace.kubectl("rollout", "status", self.workers + suffix, f"--timeout={PATIENCE}s")
        count = self.namespace.get(self.workers + suffix)["spec"]["replicas"]
        eventually(lambda: len(self.pods(suffix)) == len(self.ready_pods(suffix)) == count, "old pods to go")
        for name in self.pods(suffix).keys() - self._followers.keys():
            with (self.folder / f"{name}.log").open("wb") as log:
                command = [*self.namespace.command, "logs", "--follow", name]
                self._followers[name] = subprocess.Popen(command, stdout=log, stderr=subprocess.DEVNULL)

    def logs(self):
        """Of every pod that was there when it settled, by pod."""
        return {name: (self.folder / f"{name}.log").read_text() for name in self._followers}

    def catch_up(self):
        ends = self.topics.kafka.end_offsets(self.topics.input)

        def has_no_lag():
            offsets = self.topics.group_offsets()
            return all(offsets.get(number, 0) >= end for number, end in ends.items())

        eventually(has_no_lag, "the group's lag to reach 0")

    def observations(self):
        """Of each key, at its last checkpoint."""
        listing = ("chasm-stream", "state", "list", "--json", "--timeout=600")
        keys = map(json.loads, self.namespace.kubectl("exec", self.workers, "--", *listing).splitlines())
        return {key["key"]: key.get("observations") for key in keys}

    def pages(self):
        """Their keys."""
        return [alarm["key"] for alarm in self.topics.alarms() if alarm["severity"] == "critical"]
