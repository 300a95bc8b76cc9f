"""A Kubernetes of one node, which node.sh runs in Linux namespaces of its own."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from tests.support.components import conda_environment, require
from tests.support.waiting import wait_until

_VERSION = "1.34.3"
_NAMESPACES = ("--net", "--mount", "--pid", "--uts", "--ipc")
_DEBIAN_PACKAGES = {
    "containerd": "containerd",
    "runc": "runc",
    "/usr/lib/cni/bridge": "containernetworking-plugins",
    "nft": "nftables",
    "ip": "iproute2",
    "openssl": "openssl",
}


def install_node():
    """Gives the folder of Kubernetes' programs."""
    if os.geteuid() or not shutil.which("apt-get"):
        pytest.fail("A cluster of its own needs root on Debian. To use yours, name KUBECONFIG and IMAGE.")
    trial = subprocess.run(["unshare", *_NAMESPACES, "--fork", "--mount-proc", "true"], capture_output=True)
    if trial.returncode:
        pytest.fail(f"A cluster of its own needs the right to make namespaces: {trial.stderr.decode()}")
    for command, package in _DEBIAN_PACKAGES.items():
        require(command, package)
    packages = [f"kubernetes-{part}={_VERSION}" for part in ("server", "node", "client")]
    return conda_environment(f"kubernetes-{_VERSION}", *packages, "etcd") / "bin"


@contextmanager
def running_node(programs, archives):
    """Gives its kubeconfig, and the words that run a command in its namespaces."""
    with tempfile.TemporaryDirectory(prefix="chasm-cluster-") as name:
        folder = Path(name)
        # Even if this process is killed, the node goes with it.
        command = ["setpriv", "--pdeathsig=KILL", "unshare", *_NAMESPACES, "--kill-child", "--mount-proc"]
        command += ["bash", Path(__file__).with_name("node.sh"), folder, *archives]
        environment = {"PATH": f"{programs}:/usr/sbin:/usr/bin:/sbin:/bin"}
        with (folder / "node.log").open("wb") as log:
            node = subprocess.Popen(command, stdout=log, stderr=log, env=environment, start_new_session=True)
        children = Path(f"/proc/{node.pid}/task/{node.pid}/children")
        try:
            wait_until(lambda: (folder / "ready").exists() or node.poll() is not None, "the node", 1200)
            if node.poll() is not None:
                tails = (f"{log.name}:\n{log.read_text()[-1500:]}" for log in folder.glob("*.log"))
                pytest.fail("\n".join([*tails, "The node did not start."]))
            inside = ["nsenter", "--target", children.read_text().strip(), *_NAMESPACES]
            yield folder / "admin.conf", [*inside, "env", f"--chdir={Path.cwd()}"]
        finally:
            # The first process is gone only when all in its namespace are.
            with suppress(OSError, ValueError):
                os.kill(int(children.read_text()), signal.SIGKILL)
            node.wait()
