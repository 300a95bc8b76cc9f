"""A command refuses a file that it can't or mustn't write, before it does any work."""

import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.files.support import text

WRITERS = [
    ("detect", "--report"),
    ("detect", "--save-state"),
    ("detect", "--pages", "5/week", "--incidents"),
    ("fit", "--force", "--components", "1", "--output"),
]
CALENDAR = (
    "BEGIN:VCALENDAR\nBEGIN:VEVENT\nDTSTART:20240101T000000Z\nDURATION:PT1H\nEND:VEVENT\nEND:VCALENDAR\n"
)


@pytest.fixture(autouse=True)
def _beside_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pump.csv").write_text(text())


def refusal(command, *options, **environment):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = CliRunner().invoke(main, [command, "pump.csv", *options], env=environment)
    assert (result.exit_code != 0, result.stdout) == (True, "")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
    return result.stderr


def in_a_shell(line):
    line = line.replace("chasm-stream", f"{sys.executable} -m chasm_stream")
    return subprocess.run(line, shell=True, capture_output=True, text=True)


@pytest.mark.parametrize("writer", WRITERS, ids=" ".join)
def test_the_input_is_never_overwritten(writer):
    Path("link").hardlink_to("pump.csv")
    assert "would overwrite the input" in refusal(*writer, "link")


@pytest.mark.parametrize("writer", WRITERS, ids=" ".join)
@pytest.mark.parametrize("target", ["c.yaml", "secret", "days.ics"])
def test_nor_is_a_file_of_the_settings(writer, target):
    Path("secret").write_text("user:password")
    Path("days.ics").write_text(CALENDAR)
    Path("c.yaml").write_text("schema_registry_auth_file: secret")
    rules = "[{match: p*, expect: [{calendar: days.ics}]}]"
    assert "would overwrite the input" in refusal(*writer, target, "--rules", rules, CHASM_CONFIG="c.yaml")


@pytest.mark.parametrize(
    "line",
    [
        "chasm-stream detect - --pages 5/week --incidents pump.csv < pump.csv",
        "chasm-stream detect /dev/stdin --report pump.csv < pump.csv",
        "cat pump.csv | chasm-stream detect - --save-state pump.csv",
        "chasm-stream detect pump.csv --report out.html > out.html",
        "chasm-stream detect pump.csv >> pump.csv",
    ],
)
def test_nor_what_the_shell_connects(line):
    done = in_a_shell(line)
    assert (done.returncode, Path("pump.csv").read_text()) == (1, text()), done.stderr


def test_a_pipe_may_replace_earlier_outputs():
    line = "cat pump.csv | chasm-stream detect - --report a --save-state b --pages 5/week --incidents c"
    assert [in_a_shell(line).returncode for _ in range(2)] == [0, 0]


@pytest.mark.parametrize("writer", WRITERS, ids=" ".join)
def test_a_missing_folder_is_named(writer):
    assert "the folder is missing" in refusal(*writer, "no/out")


def test_the_report_and_the_state_need_a_file_each():
    assert "the same file" in refusal("detect", "--report", "out", "--save-state", "out")
