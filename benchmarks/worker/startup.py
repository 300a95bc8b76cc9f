"""CPU time to the first alarm of `detect` and to a ready worker, with and without compiled kernels."""

import os
import subprocess
import sys
import tempfile

from benchmarks.worker.meter import cpu_times, in_turns, on_same_input, print_against_release


def to_first_alarm(file, code, environment):
    command = [sys.executable, "-m", "chasm_stream", "detect", file]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=code, env=os.environ | environment, **output) as process:
        assert process.stdout.readline(), "detect gave no alarm"
        seconds = cpu_times(process).sum()
        process.kill()
    return seconds


def to_ready(empty, code, environment):
    with on_same_input(empty) as deployment:
        return cpu_times(deployment.start(environment=environment, cwd=code).wait_until_ready().process).sum()


def start_up(new_input, repeats, versions, file):
    empty = new_input()

    def cold_then_warm(code):
        for start, subject in (to_first_alarm, file), (to_ready, empty):
            with tempfile.TemporaryDirectory() as cache:
                for _ in range(2):
                    yield start(subject, code, {"NUMBA_CACHE_DIR": cache})

    rounds = in_turns(repeats, versions, lambda code: list(cold_then_warm(code)))
    caches = "a new install", "compiled kernels"
    names = [f"{goal}, from {cache}" for goal in ("First alarm", "Ready worker") for cache in caches]
    print_against_release("CPU seconds", names, rounds)
