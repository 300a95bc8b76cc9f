"""`detect` and `replay` as processes, with real pipes, a terminal and a broker."""

import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import yaml
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.feeds.support import essentials, expected_alarms
from tests.files.support import HEADER, VALUES, detect, printed_config, rows, text

DETECT = [sys.executable, "-m", "chasm_stream", "detect"]


def test_standard_input_may_be_packed_and_newest_first():
    done = subprocess.run(
        [*DETECT, "-"], input=gzip.compress(text(rows()[::-1]).encode()), capture_output=True
    )
    assert essentials(map(json.loads, done.stdout.splitlines())) == expected_alarms(VALUES)
    assert b"Reading" not in done.stderr


def test_a_pipe_that_stays_open_gives_alarms_as_they_come():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    data = text().encode()
    with subprocess.Popen([*DETECT, "-"], bufsize=0, **pipes) as process:
        process.stdin.write(data[:3000])
        assert b"still coming" in process.stderr.readline()
        process.stdin.write(data[3000:])
        first = json.loads(process.stdout.readline())
        _, notes = process.communicate()
    assert essentials([first]) == expected_alarms(VALUES)[:1]
    assert b"in 500 observations" in notes


def test_a_terminal_gets_a_progress_bar_and_stdout_only_alarms():
    Path("pump.csv").write_text(text())
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [*DETECT, "pump.csv"], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as run:
        os.close(terminal)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(screen, 9999):
                shown += chunk
        os.close(screen)
        assert essentials(map(json.loads, run.stdout)) == expected_alarms(VALUES)
    assert b"Reading" in shown
    assert b"100%" in shown


def test_replay_and_a_default_worker_give_the_alarms_of_detect(deployment):
    body = [row for t, a, b in rows("%d.%m.%Y %H:%M")[::-1] for row in ([t, a, b, "east"], [t, b, a, "wést"])]
    body[900][1] = "N/A"
    expected = detect(text(body, [*HEADER, "site"], ";").encode("cp1252")).alarms
    deployment.create_input()
    connection = [
        "--bootstrap-servers",
        deployment.kafka.bootstrap_servers,
        "--input-topic",
        deployment.input,
    ]
    replay = CliRunner().invoke(main, ["replay", "pump.csv", "--rate", "5000", *connection])
    assert "sent 1,000 messages" in replay.stderr
    deployment.run_to_end()

    def without_source(alarms):
        return sorted(json.dumps(a | {"id": None, "source": None, "ends": bool(a["ends"])}) for a in alarms)

    assert {alarm["key"] for alarm in expected} == {"east", "wést"}
    assert without_source(deployment.alarms()) == without_source(expected)


def test_a_worker_with_the_config_of_a_file_without_keys_keeps_its_kafka_keys_apart(deployment):
    config = yaml.safe_load(printed_config(text()))
    messages = [json.dumps(dict(zip(HEADER, row, strict=True))).encode() for row in rows(number=float)]
    deployment.create_input(1)
    deployment.send((key, message) for message in messages for key in (b"east", b"west", None))
    deployment.run_to_end(**config)
    for key in "east", "west", "pump":
        assert essentials(a for a in deployment.alarms() if a["key"] == key) == expected_alarms(VALUES)


def test_replay_needs_a_topic():
    assert "--input-topic" in CliRunner().invoke(main, ["replay", "pump.csv"]).stderr
