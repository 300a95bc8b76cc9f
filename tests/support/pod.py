"""The chart's pod without Kubernetes or Docker: bubblewrap gives it its mounts and a read-only root."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.components import ROOT, require, run_or_fail
from tests.support.worker_process import WorkerProcess

_SYSTEM = ("/usr", "/bin", "/lib", "/lib64", "/etc/ld.so.cache", "/etc/hosts")


def compiled(folder):
    return sorted((path.name, path.read_bytes()) for path in Path(folder).rglob("*.nb[ci]"))


class Image:
    """The Dockerfile's environment, entry point and kernels, around the tests' own Python install."""

    def __init__(self, kernels, profile):
        text = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", "")
        instructions = dict(re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE))
        variables = shlex.split(instructions["ENV"].replace("$PATH", "/usr/bin:/bin"))
        self.environment = dict(variable.split("=", 1) for variable in variables)
        self.entrypoint, self.user = json.loads(instructions["ENTRYPOINT"]), instructions["USER"]
        building = self.environment | {"NUMBA_CACHE_DIR": str(kernels)}
        run_or_fail(sys.executable, ROOT / "deploy" / "compile_kernels.py", profile, env=building)
        run_or_fail("chmod", "-R", "a+rX", kernels)
        self.kernels = kernels
        self.files = {path: path for path in (*_SYSTEM, sys.base_prefix, sys.prefix, ROOT / "chasm_stream")}
        self.files |= {"/opt/venv": sys.prefix, "/opt/kernels": kernels}
        self.files["/opt/entrypoint.sh"] = ROOT / "deploy" / "entrypoint.sh"


class Pod(WorkerProcess):
    """`secrets` maps the names of Secrets to their keys and contents."""

    def __init__(self, image, release, secrets, folder, suffix=""):
        folder.mkdir()
        template = release.one("Deployment", suffix)["spec"]["template"]
        self.spec, self._annotations = template["spec"], template["metadata"]["annotations"]
        self.folder, self.log = folder, folder / "pod.log"
        (self.container,) = self.spec["containers"]
        self.ports = {port["name"]: port["containerPort"] for port in self.container["ports"]}
        (self.port,) = self.ports.values()
        self._environment = image.environment | {"HOME": "/"}
        self._environment |= {variable["name"]: variable["value"] for variable in self.container["env"]}
        self._mounts = ["--dev", "/dev", "--ro-bind", "/proc", "/proc"]
        for volume in self.spec["volumes"]:
            self._fill(volume, secrets)
        for mount in self.container["volumeMounts"]:
            kind = "--ro-bind" if mount.get("readOnly") else "--bind"
            self._mount(kind, folder / mount["name"], mount["mountPath"])
        # Last, in case the checkout is under /tmp.
        for inside, outside in image.files.items():
            self._mount("--ro-bind-try", outside, inside)
        if self.container["securityContext"]["readOnlyRootFilesystem"]:
            self._mounts += ["--remount-ro", "/"]

        reading, writing = os.pipe()
        command = self._inside([*image.entrypoint, *self.container["args"]], "--info-fd", str(writing))
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=self._environment, pass_fds=[writing]
            )
        os.close(writing)
        with os.fdopen(reading) as info:
            self.pid = json.loads(info.read() or "{}").get("child-pid")
        assert self.pid, self.log.read_text()

    def exec(self, *command):
        return subprocess.run(self._inside(command), env=self._environment, capture_output=True, text=True)

    def probe(self, name):
        request = self.container[f"{name}Probe"]["httpGet"]
        assert self.ports[request["port"]] == self.port
        return self.get(request["path"])[0]

    def stop(self):
        os.kill(self.pid, signal.SIGTERM)
        assert self.process.wait(120) == 0, self.log.read_text()[-4000:]

    def kill(self):
        if self.running:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)
        self.process.wait()

    def _mount(self, kind, outside, inside):
        # Left to itself, bubblewrap makes parents that only their owner can enter.
        self._mounts += ["--dir", Path(inside).parent, kind, outside, inside]

    def _inside(self, command, *options):
        context = self.spec["securityContext"]
        user, group = str(context["runAsUser"]), str(context["runAsGroup"])
        become = ["--unshare-user", "--uid", user, "--gid", group]
        if os.geteuid() == 0:
            # In a user namespace, root would still own the install.
            become = [require("setpriv", "util-linux"), "--reuid", user, "--regid", group, "--no-new-privs"]
            become += ["--groups", str(context["fsGroup"]), "--inh-caps=-all", "--bounding-set=-all"]
        return [require("bwrap", "bubblewrap"), *self._mounts, "--chdir", "/", *options, *become, *command]

    def _fill(self, volume, secrets):
        folder = self.folder / volume["name"]
        folder.mkdir()
        folder.chmod(0o777 if "emptyDir" in volume else 0o755)
        files, mode = {}, 0o644
        if "downwardAPI" in volume:
            fields = {f"metadata.annotations['{name}']": text for name, text in self._annotations.items()}
            files = {i["path"]: fields[i["fieldRef"]["fieldPath"]] for i in volume["downwardAPI"]["items"]}
        elif "secret" in volume:
            mode, files = volume["secret"]["defaultMode"], secrets[volume["secret"]["secretName"]]
            if items := volume["secret"].get("items"):
                files = {item["path"]: files[item["key"]] for item in items}
        elif "projected" in volume:
            mode = volume["projected"]["defaultMode"]
            for secret in (source["secret"] for source in volume["projected"]["sources"]):
                files |= {item["path"]: secrets[secret["name"]][item["key"]] for item in secret["items"]}
        for name, text in files.items():
            (folder / name).write_text(text)
            (folder / name).chmod(mode)
            if os.geteuid() == 0:
                os.chown(folder / name, 0, self.spec["securityContext"]["fsGroup"])
