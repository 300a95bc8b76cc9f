"""Time to --help, and from starting a worker to /readyz, with and without compiled kernels."""

import subprocess
import sys
import time
from statistics import median

from benchmarks.worker.meter import on_same_input


def timed(action):
    began = time.monotonic()
    action()
    return time.monotonic() - began


def start_up(new_input, repeats):
    empty = new_input()
    cache = {"NUMBA_CACHE_DIR": str(empty.folder / "kernels")}

    def start_worker():
        with on_same_input(empty) as deployment:
            deployment.start(environment=cache).wait_until_ready()

    def show_help():
        subprocess.run([sys.executable, "-m", "chasm_stream", "--help"], check=True, capture_output=True)

    print(f"--help: {median(timed(show_help) for _ in range(repeats)):.2f} s")
    print(f"Ready, cold: {timed(start_worker):.1f} s")
    print(f"Ready, warm: {median(timed(start_worker) for _ in range(repeats)):.1f} s")
