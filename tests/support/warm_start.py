"""Workers forked from a process that has loaded the kernels, which is most of what a start costs."""

import multiprocessing
import os
import runpy
import signal
import sys
from contextlib import suppress

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["tests.support.warm_up"])


def _run(module, arguments, log, environment):
    with log.open("ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.environ.update(environment)
    sys.argv[1:] = map(str, arguments)
    runpy.run_module(module, run_name="__main__")


class WarmProcess:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, module, arguments, log, environment):
        log.touch()
        self._process = _CONTEXT.Process(target=_run, args=(module, arguments, log, environment))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.poll() is not None, f"the worker did not exit in {timeout} s"
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            # The fork server reaps a process before it reports the exit.
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
