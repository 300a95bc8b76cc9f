"""An export to stdout and an import from stdin, where there is no room for them."""

import resource
import subprocess
import sys
from pathlib import Path

from tests.support.fleet import Fleet


def state(deployment, *arguments, **options):
    command = [sys.executable, "-m", "chasm_stream", "state", *arguments]
    command += ["--config", deployment.config_file()]
    return subprocess.run(command, stderr=subprocess.PIPE, text=True, **options)


def test_an_export_that_stdout_cannot_take_does_not_claim_success(deployment):
    deployment.create_input(1)
    deployment.send(Fleet(1).events(1))
    deployment.run_to_end()
    with Path("/dev/full").open("wb") as full:
        done = state(deployment, "export", stdout=full)
    assert done.returncode == 1
    assert done.stderr == "Error: Can't write to stdout: No space left on device. The export is not whole.\n"


def test_an_import_with_no_room_for_stdin_says_so(deployment):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))

    done = state(deployment, "import", "-", input="x" * (2 << 20), preexec_fn=limit_files)
    assert done.returncode == 1
    assert "Can't keep a copy of stdin: File too large. Set TMPDIR" in done.stderr
