"""The commands of docs/tutorial.md in their order, on the Kafka that it starts."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.support.components import ROOT, kafka_classpath, require, run_or_fail
from tests.support.console import content_of, request
from tests.support.waiting import free_port, wait_until

PAGE = (ROOT / "docs" / "tutorial.md").read_text()
BLOCKS = re.findall(r"^```sh\n(.*?)^```", PAGE, re.M | re.S)
COMMANDS = [line for text in BLOCKS for line in ([text] if "<<" in text else text.splitlines())]


class Reader:
    """Types the tutorial's commands. Free ports take the place of the default ones."""

    def __init__(self, cleanup):
        self.left, self.jobs, self._cleanup = list(COMMANDS), [], cleanup
        self.broker_port, self.console_port = free_port(), free_port()

    def take(self, start):
        command = next(command for command in self.left if command.startswith(start))
        self.left.remove(command)
        return command

    def go_on_until(self, start):
        """Run the commands before the one that starts so."""
        while not self.left[0].startswith(start):
            command = self.left.pop(0)
            if command.startswith("cd "):
                os.chdir(command.removeprefix("cd "))
            elif command.endswith("&"):
                port = f" --port {self.console_port}" if " console " in command else ""
                self.jobs.append(self.start(command.removesuffix("&") + port))
            elif command.startswith("chasm-stream"):
                result = invoke(command)
                assert result.exit_code == 0, result.output
            else:
                run_or_fail("sh", "-ec", command)

    def start(self, command, **variables):
        process = subprocess.Popen(f"exec {command}", shell=True, env=os.environ | variables, process_group=0)
        self._cleanup.callback(end_group, process)
        return process

    def wait_for(self, condition, what):
        def holds():
            assert all(job.poll() is None for job in self.jobs), [*map(Path.read_text, Path().glob("*.log"))]
            return condition()

        return wait_until(holds, what, timeout=240, interval=0.3)


def end_group(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def invoke(command):
    """In this process, which has the detector loaded already."""
    words, _, target = command.partition(" > ")
    result = CliRunner().invoke(main, shlex.split(words)[1:], catch_exceptions=False)
    if target:
        Path(target).write_text(result.stdout)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def alarms(file, severity="critical"):
    found = map(json.loads, Path(file).read_text().splitlines())
    return {(its["key"], its["time"][:7]): its for its in found if its["severity"] == severity}


def march_incidents(command):
    """The id, status and whether it paged, of each incident that opened in March 2020."""
    return re.findall(r"^(\w+) +2020-03-\S+ \S+ +(\w+) +(\w+)", invoke(command).stdout, re.MULTILINE)


@pytest.fixture
def reader(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    with ExitStack() as cleanup:
        reader = Reader(cleanup)
        monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        monkeypatch.setenv("CHASM_BOOTSTRAP_SERVERS", f"127.0.0.1:{reader.broker_port}")
        monkeypatch.setenv("CHASM_METRICS_HOST", "127.0.0.1")
        monkeypatch.setenv("CHASM_METRICS_PORT", "0")
        yield reader


def test_the_backtests_give_what_the_tutorial_shows(reader):
    reader.take("make setup")
    reader.go_on_until("examples/local_kafka.sh")
    first, quieter = alarms("first.jsonl"), alarms("quieter.jsonl")
    franc = first["CHF", "2015-01"]
    assert (franc["kind"], franc["start"]["time"][:10]) == ("level", "2015-01-15")
    assert franc["summary"].partition(";")[0] in PAGE
    assert ("GBP", "2015-05") in first.keys() - quieter.keys()
    assert alarms("quieter.jsonl", "info")["GBP", "2015-05"]["summary"] in PAGE
    assert ("CHF", "2015-01") in quieter
    ((who, parting),) = alarms("pair.jsonl").items()
    assert (who, parting["summary"] in PAGE) == (("pair", "2014-03"), True)
    assert content_of(Path("budget.html").read_text())["incidents"]["paged"] == 2


@pytest.mark.component
def test_the_tutorial_leads_from_a_file_to_an_incident_that_opens_and_closes(reader, tmp_path):
    require("java", "default-jre-headless")
    kafka_classpath()  # fetched here, since only the tests take turns at it
    reader.take("make setup")
    ports = {"BROKER_PORT": str(reader.broker_port), "CONTROLLER_PORT": str(free_port())}
    script = ROOT / reader.take("examples/local_kafka.sh")
    reader.jobs.append(reader.start(shlex.quote(str(script)), TMPDIR=str(tmp_path), **ports))

    reader.go_on_until("chasm-stream replay")
    reader.wait_for(lambda: listens(reader.broker_port), "Kafka listens")
    reader.go_on_until("chasm-stream incidents")
    listing = reader.take("chasm-stream incidents")
    opened = reader.wait_for(
        lambda: [its[0] for its in march_incidents(listing) if its[1:] == ("open", "yes")],
        "an incident pages",
    )[0]
    reader.wait_for(
        lambda: listens(reader.console_port) and opened in request(reader.console_port, "/").text,
        "the console shows it",
    )

    reader.go_on_until("chasm-stream incidents")
    listing = reader.take("chasm-stream incidents")
    reader.wait_for(lambda: (opened, "closed", "yes") in march_incidents(listing), "it closes")
    assert reader.left == ["kill %1 %2"]
