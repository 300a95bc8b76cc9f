"""Cached machine code is never stale, and kernels that can't be compiled say why."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.components import ROOT

DIGEST = """
import sys
from pathlib import Path
from chasm_stream.detector.runtime.cache import source_digest
print(source_digest(Path("chasm_stream", sys.argv[1]).resolve()))
"""


@pytest.mark.parametrize(
    ("kernels", "edited", "is_stale"),
    [
        ("streams/timing/resampling.py", "streams/timing/clock.py", True),
        ("streams/timing/resampling.py", "feeds/times.py", True),
        ("detector/robust/step.py", "detector/memory/features/rows.py", True),
        ("detector/robust/step.py", "compiler/lowering.py", True),
        ("detector/robust/step.py", "cli/main.py", False),
    ],
)
def test_the_cache_follows_all_that_a_kernel_imports(kernels, edited, is_stale, tmp_path):
    shutil.copytree(ROOT / "chasm_stream", tmp_path / "chasm_stream", ignore=shutil.ignore_patterns("*.pyc"))
    command = [sys.executable, "-c", DIGEST, kernels]
    before = subprocess.check_output(command, cwd=tmp_path)
    with (tmp_path / "chasm_stream" / edited).open("a") as source:
        source.write("# edited\n")
    assert (subprocess.check_output(command, cwd=tmp_path) != before) == is_stale


def test_a_disabled_jit_is_named_as_the_cause():
    done = subprocess.run(
        [sys.executable, "-m", "chasm_stream", "detect", ROOT / "examples/euro-rates.csv"],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
