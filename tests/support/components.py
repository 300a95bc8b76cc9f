"""Real programs that tests need. A missing one is installed, or fails the test saying what to install."""

import fcntl
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
COMPONENTS = ROOT / ".components"
_CONDA_FORGE = ("--override-channels", "--channel", "conda-forge")
# False during a test that `make test` would run.
allowed = True


@contextmanager
def installing():
    """Parallel test processes take turns to install."""
    COMPONENTS.mkdir(exist_ok=True)
    with (COMPONENTS / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def require(command, debian_package):
    assert allowed, f"A test that needs `{command}` must be marked pytest.mark.component."
    if not shutil.which(command) and shutil.which("apt-get") and os.geteuid() == 0:
        with installing():
            _apt_install(debian_package)
    found = shutil.which(command)
    if not found:
        pytest.fail(f"These tests need `{command}`. Install it: apt-get install {debian_package}")
    return Path(found)


def conda_environment(name, *packages):
    """The folder of these packages from conda-forge."""
    folder = COMPONENTS / name
    stamp = folder / "installed"
    with installing():
        if not stamp.exists():
            if not shutil.which("micromamba"):
                pytest.fail(f"These tests need `micromamba` on PATH, to install {name} from conda-forge.")
            shutil.rmtree(folder, ignore_errors=True)
            run_or_fail("micromamba", "create", "-y", "-q", "-p", folder, *_CONDA_FORGE, *packages)
            stamp.touch()
    return folder


def kafka_classpath():
    pom = Path(__file__).with_name("kafka-pom.xml")
    jars, stamp = COMPONENTS / "kafka", COMPONENTS / "kafka" / "fetched.xml"
    maven = require("mvn", "maven")
    with installing():
        if not stamp.exists() or stamp.read_bytes() != pom.read_bytes():
            shutil.rmtree(jars, ignore_errors=True)
            run_or_fail(
                maven, "-q", "-B", "-f", pom, "dependency:copy-dependencies", f"-DoutputDirectory={jars}"
            )
            shutil.copy(pom, stamp)
    return f"{jars}/*"


def run_or_fail(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        pytest.fail(f"{' '.join(map(str, command))} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


def _apt_install(package):
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    run_or_fail("apt-get", "update", "-qq", env=environment)
    run_or_fail("apt-get", "install", "-y", "-qq", "--no-install-recommends", package, env=environment)
