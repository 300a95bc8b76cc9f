"""A scratch namespace of the cluster that KUBECONFIG names."""

import functools
import json
import shutil
import subprocess
import threading
import uuid
from contextlib import contextmanager
from pathlib import Path

from tests.support.components import conda_environment, run_or_fail
from tests.support.waiting import wait_until

PATIENCE = 600


@functools.cache
def kubectl():
    return Path(shutil.which("kubectl") or conda_environment("kubectl", "kubernetes-client") / "bin/kubectl")


def eventually(condition, what):
    return wait_until(condition, what, timeout=PATIENCE, interval=2)


def is_ready(pod):
    return any((c["type"], c["status"]) == ("Ready", "True") for c in pod["status"].get("conditions", []))


class Namespace:
    def __init__(self):
        self.name = f"chasm-test-{uuid.uuid4().hex[:6]}"
        self.command = [kubectl(), "--namespace", self.name]

    def __enter__(self):
        self.kubectl("create", "namespace", self.name)
        return self

    def __exit__(self, *_):
        self.kubectl("delete", "namespace", self.name, f"--timeout={PATIENCE}s")

    def kubectl(self, *arguments, **options):
        return run_or_fail(*self.command, *arguments, **options)

    def get(self, *arguments):
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def create(self, version, kind, name, **fields):
        manifest = {"apiVersion": version, "kind": kind, "metadata": {"name": name}, **fields}
        self.kubectl("create", "--filename=-", input=json.dumps(manifest))

    @contextmanager
    def serving(self, *arguments):
        """A kubectl that serves on loopback. `port-forward` exits if a client resets, and is run again."""
        stop = threading.Event()

        def serve():
            while not stop.is_set():
                quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                with subprocess.Popen([*self.command, *arguments, "--address=127.0.0.1"], **quiet) as server:
                    while not stop.wait(0.1) and server.poll() is None:
                        pass
                    server.kill()

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
