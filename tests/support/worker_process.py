"""A worker as its own process, seen as an operator sees it: logs, probes and metrics."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from tests.support.components import ROOT
from tests.support.waiting import free_port, wait_until
from tests.support.warm_start import WarmProcess

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class WorkerProcess:
    """In tests and fault runs it is forked with the kernels loaded. Benchmarks must measure a real start."""

    def __init__(self, config, log, module="chasm_stream", environment=None, cwd=None):
        self.port, self.log = free_port(), log
        arguments, environment = (
            ["run", "--config", config, "--metrics-port", str(self.port)],
            environment or {},
        )
        is_test = "PYTEST_CURRENT_TEST" in os.environ or "RIGGED_ORDERS" in environment
        if is_test and cwd is None and all(name.startswith("RIGGED_") for name in environment):
            self.process = WarmProcess(module, arguments, log, environment)
            return
        with log.open("wb") as output:
            command = [sys.executable, "-m", module, *arguments]
            self.process = subprocess.Popen(
                command, stdout=output, stderr=output, cwd=cwd or ROOT, env=os.environ | environment
            )

    @property
    def running(self):
        return self.process.poll() is None

    def get(self, path):
        """Status and body; status 0 if nothing listens."""
        try:
            with _DIRECT.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def samples(self, name, **labels):
        lines = [line for line in self.get("/metrics")[1].split("\n") if line.startswith(name)]
        families = text_string_to_metric_families("\n".join(lines))
        found = (sample for family in families for sample in family.samples if sample.name == name)
        return [sample for sample in found if labels.items() <= sample.labels.items()]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name, **labels))

    def events(self, name):
        lines = [line for line in self.log.read_text().split("\n")[:-1] if name in line]
        return [
            entry for line in lines if line.startswith("{") and (entry := json.loads(line))["event"] == name
        ]

    def wait_for(self, condition, what):
        def holds():
            assert self.running, f"the worker exited before {what}:\n{self.log.read_text()[-4000:]}"
            return condition()

        return wait_until(holds, what, timeout=240)

    def wait_for_event(self, name):
        return self.wait_for(lambda: self.events(name), f"the log event {name}")[0]

    def wait_until_ready(self):
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "/readyz passes")
        return self

    def wait_until_unready(self, reason):
        """The whole answer of /readyz, once it gives this reason."""
        return self.wait_for(
            lambda: reason in (text := self.get("/readyz")[1]) and text, f"it says {reason!r}"
        )

    def fatal_message(self):
        assert self.process.wait(240) == 1, self.log.read_text()
        assert self.events("fatal"), self.log.read_text()
        return self.events("fatal")[0]["message"]

    def stop(self, by=signal.SIGTERM):
        self.process.send_signal(by)
        assert self.process.wait(120) == 0, self.log.read_text()[-4000:]

    def kill(self):
        self.process.kill()
        self.process.wait()


def assert_alive_for(seconds, *workers):
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        assert [worker.get("/healthz") for worker in workers] == [(200, "ok\n")] * len(workers)
        time.sleep(0.1)
