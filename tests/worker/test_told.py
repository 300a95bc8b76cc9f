"""Filled intervals and added periods, on real Kafka."""

import json
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np

from tests.support.console import ConsoleProcess, content_of, request
from tests.support.fleet import FIRST_TIME

PUMPS = ("pump-1", "pump-2", "fan-1", "fan-2")


def readings(start, stop, shift=0):
    noise = np.random.default_rng(start).normal(size=(stop - start, len(PUMPS))).round(3) + shift
    return [
        (key, {"ts": FIRST_TIME + step, "values": {"flow": value}})
        for step, row in enumerate(noise.tolist(), start)
        for key, value in zip(PUMPS, row, strict=True)
    ]


def moment(step):
    return datetime.fromtimestamp(FIRST_TIME + step, UTC).isoformat()


def pages(alarms):
    return [(alarm["key"], alarm["index"]) for alarm in alarms if alarm["severity"] == "critical"]


def detected(deployment, messages, *options):
    """The alarms of `detect`, as `Deployment.findings` gives a worker's."""
    path = deployment.folder / "dump.jsonl"
    path.write_text("".join(json.dumps({"key": key, **value}) + "\n" for key, value in messages))
    command = [sys.executable, "-m", "chasm_stream", "detect", path, *options]
    alarms = map(json.loads, subprocess.run(command, capture_output=True, check=True).stdout.splitlines())
    return [
        alarm
        | {"id": None, "source": None}
        | {name: bool(alarm[name]) for name in ("follows", "escalates", "ends")}
        for alarm in sorted(alarms, key=lambda alarm: (alarm["key"], alarm["index"]))
    ]


def test_a_key_that_falls_silent_pages_once_across_a_crash_and_detect_agrees(deployment):
    deployment.create_input(1)
    deployment.settings |= {"resample": 10, "aggregate": "count", "fill": "zero", "checkpoint_interval": 0.2}
    rng = np.random.default_rng(0)
    times = np.sort(rng.integers(0, 5400, 40_000)).tolist()
    messages = [
        (key, {"ts": FIRST_TIME + time, "status": "paid"})
        for key, time in zip(
            rng.choice(["shop-1", "shop-2", "shop-3"], len(times)).tolist(), times, strict=True
        )
        if key != "shop-2" or time < 5000
    ]
    cut = next(at for at, (_, value) in enumerate(messages) if value["ts"] > FIRST_TIME + 5045)
    deployment.send(messages[:cut])
    worker = deployment.start()
    deployment.wait_until_caught_up()
    worker.kill()
    deployment.send(messages[cut:])
    deployment.run_to_end()

    ((key, index),) = pages(deployment.alarms())
    assert key == "shop-2"
    assert 500 <= index < 510
    assert deployment.findings() == detected(deployment, messages, "--config", deployment.config_file())
    page = next(alarm for alarm in deployment.alarms() if alarm["severity"] == "critical")
    output = deployment.folder / "page.html"
    assert deployment.command("explain", page["id"], "--report", output).returncode == 0
    assert '"views"' in output.read_text()


def test_a_worker_takes_on_a_later_channel_and_heeds_a_direction_as_detect_does(deployment):
    deployment.create_input(2)
    messages = readings(0, 400) + readings(400, 700, shift=30)
    for key, message in messages:
        message["values"]["flow"] *= -1 if key.startswith("fan") else 1
        if message["ts"] >= FIRST_TIME + 280:
            message["values"]["volts"] = 230 + message["ts"] * 7919 % 13 / 10
    deployment.send(messages)
    worker = deployment.start(fields="values", direction="flow=up,presure=down")
    assert "'presure', which is no channel" in worker.wait_for_event("unknown_channel")["message"]
    deployment.wait_until_caught_up()
    worker.stop()
    assert "'presure', which is no channel" in deployment.command("check", direction="presure=up").stdout
    assert ([key for key, _ in pages(deployment.alarms())], deployment.dead_letters()) == (
        ["pump-1", "pump-2"],
        [],
    )
    assert deployment.findings() == detected(
        deployment, messages, "--fields", "values", "--direction", "flow=up"
    )


def test_an_added_period_stops_a_page_lasts_through_a_restart_and_can_be_removed(deployment):
    deployment.create_input(2)
    deployment.send(readings(0, 600))
    worker = deployment.start().wait_until_ready()
    deployment.wait_until_caught_up()
    span = "--from", moment(600), "--until", moment(900)
    added = deployment.command("expect", "add", "pump-*", *span, "--note", "new seals")
    assert "It is in force." in added.stderr
    period_id = added.stdout.strip()

    # The next worker has only the state topic to go by.
    worker.kill()
    deployment.kafka.delete_topic(deployment.control_topic)
    deployment.start().wait_until_ready()
    deployment.send(readings(600, 700, shift=30))
    deployment.wait_until_caught_up()
    assert {key for key, _ in pages(deployment.alarms())} == {"fan-1", "fan-2"}
    with ConsoleProcess(deployment) as console:
        console.wait_until_ready()
        (view,) = content_of(request(console.port, "/key?name=pump-1").text)["key"]["views"]
        assert view["expected"] == [[view["stop"] - 100, view["stop"]]]
    listed = json.loads(deployment.command("expect", "list", "--json").stdout)
    assert (listed["id"], listed["keys"], listed["note"]) == (period_id, ["pump-*"], "new seals")

    assert deployment.command("expect", "remove", period_id).stderr == f"Removed {period_id}.\n"
    assert "There is no period" in deployment.command("expect", "remove", period_id).stderr
    deployment.send(readings(700, 800, shift=30))
    deployment.wait_until_caught_up()
    late = [(key, index) for key, index in pages(deployment.alarms()) if key.startswith("pump")]
    assert [key for key, index in late if 700 <= index < 730] == ["pump-1", "pump-2"]
