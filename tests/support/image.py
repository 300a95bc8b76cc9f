"""The real Dockerfile, built by buildah with no registry. Debian's Python stands in for the base."""

import os
import re
import ssl

from tests.support.components import COMPONENTS, require, run_or_fail

_PACKAGES = "python3,python3-venv,python3-pip,python-is-python3,ca-certificates"
_TRUSTED = "/etc/ssl/certs/ca-certificates.crt"


class Buildah:
    def __init__(self, storage):
        require("crun", "crun")
        self._command = [require("buildah", "buildah"), "--storage-driver=vfs", f"--root={storage / 'root'}"]
        self._command.append(f"--runroot={storage / 'run'}")

    def __call__(self, *arguments):
        environment = os.environ | {"BUILDAH_ISOLATION": "chroot"}
        return run_or_fail(*self._command, *arguments, env=environment).strip()

    def build(self, source, tag):
        dockerfile = source / "deploy" / "Dockerfile"
        base = self("from", "scratch")
        self("add", base, _stand_in_base(), "/")
        # So that pip trusts whatever this machine's does.
        self("copy", base, os.environ.get("PIP_CERT") or ssl.get_default_verify_paths().cafile, _TRUSTED)
        self("config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", "--env", f"PIP_CERT={_TRUSTED}", base)
        self("commit", "--rm", base, re.search(r"^FROM (\S+)", dockerfile.read_text(), re.MULTILINE)[1])
        self("build", "--pull-never", "--file", dockerfile, "--tag", tag, source)


def _stand_in_base():
    archive = COMPONENTS / "image-base.tar"
    if not archive.exists():
        COMPONENTS.mkdir(exist_ok=True)
        partial = archive.with_suffix(".partial.tar")
        mmdebstrap = require("mmdebstrap", "mmdebstrap")
        run_or_fail(mmdebstrap, "--variant=apt", f"--include={_PACKAGES}", "bookworm", partial)
        partial.rename(archive)
    return archive
