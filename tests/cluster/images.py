"""The node's images, as archives. Each is built again only when its sources change."""

import hashlib
import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from tests.support.components import COMPONENTS, ROOT, require, run_or_fail
from tests.support.image import Buildah

PAUSE, CURRENT, RELEASED = "local.test/pause:1", "local.test/chasm:current", "local.test/chasm:released"
_SOURCES = ("chasm_stream", "deploy/Dockerfile", "deploy/compile_kernels.py", "deploy/entrypoint.sh")


def released_source():
    """The commit or tag that the variable RELEASE names, from which upgrades are tested."""
    commit = run_or_fail(
        "git", "rev-parse", f"{os.environ.get('RELEASE') or 'HEAD'}^{{commit}}", cwd=ROOT
    ).strip()
    folder = COMPONENTS / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(partial := folder.with_suffix(".partial"), filter="data")
        partial.rename(folder)
    return folder


def released_chart():
    return released_source() / "helm" / "chasm-stream"


def pause_archive():
    def build(buildah, scratch):
        source = Path(__file__).with_name("pause.c")
        run_or_fail(require("gcc", "gcc"), "-Os", "-static", "-o", scratch / "pause", source)
        container = buildah("from", "scratch")
        buildah("copy", container, scratch / "pause", "/pause")
        buildah("config", "--entrypoint", '["/pause"]', "--user", "65535:65535", container)
        buildah("commit", "--rm", container, PAUSE)

    return _archive(PAUSE, [Path(__file__).with_name("pause.c")], build)


def chasm_archive(source, tag):
    paths = [path for name in (*_SOURCES, "pyproject.toml") for path in _files(source / name)]
    return _archive(tag, paths, lambda buildah, _: buildah.build(source, tag))


def _files(path):
    return sorted(p for p in (path, *path.rglob("*")) if p.is_file() and "__pycache__" not in p.parts)


def _archive(tag, sources, build):
    digest = hashlib.sha256(b"".join(path.name.encode() + path.read_bytes() for path in sources))
    folder = COMPONENTS / "images" / tag.replace("/", "-").replace(":", "-")
    archive = folder / f"{digest.hexdigest()[:16]}.tar"
    if not archive.exists():
        print(f"Building {tag}", flush=True)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as name:
            scratch = Path(name)
            build(buildah := Buildah(scratch), scratch)
            buildah("push", tag, f"docker-archive:{scratch / 'image.tar'}:{tag}")
            for outdated in folder.glob("*.tar"):
                outdated.unlink()
            (scratch / "image.tar").rename(archive)
    return archive
