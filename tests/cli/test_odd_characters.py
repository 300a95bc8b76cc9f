"""What a terminal would act on is escaped in all that is printed, and JSON and YAML keep their values."""

import json

import yaml
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.feeds.support import changing_series

KEY = "é\u009b31m\u202e\x7f\u2028\U000e0041"
NAME = "flow\u202e"
MESSAGES = [{"key": KEY, "values": {NAME: a, "heat": b}} for a, b in changing_series().tolist()]


def shown(text):
    assert all(line.isprintable() for line in text.split("\n")), ascii(text)
    return text


def test_detect_and_its_config(tmp_path):
    (file := tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, MESSAGES)))
    alarms = CliRunner().invoke(main, ["detect", str(file)]).stdout
    assert json.loads(shown(alarms).split("\n")[0])["key"] == KEY
    assert "é" in alarms
    config = CliRunner().invoke(main, ["detect", str(file), "--fields", f"values.{NAME}", "--print-config"])
    assert yaml.safe_load(shown(config.stdout))["fields"] == [f"values.{NAME}"]


def test_alarms_state_and_logs(deployment):
    deployment.create_input(1)
    deployment.send([(None, message) for message in MESSAGES])
    assert json.dumps(KEY[1:])[1:-1] in shown(deployment.run_to_end().log.read_text())
    for command in ["alarms", "--json"], ["state", "list", "--json"]:
        assert json.loads(shown(deployment.command(*command).stdout).split("\n")[0])["key"] == KEY
    assert json.loads(shown(deployment.command("state", "show", KEY).stdout))["key"] == KEY
