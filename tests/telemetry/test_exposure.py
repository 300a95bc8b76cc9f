"""What /metrics gives away, and to whom."""

import time

from prometheus_client import generate_latest

from chasm_stream.telemetry.collectors import Fleet, KeyReading, LastAlarm, PagedIncident
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.telemetry.settings import TelemetrySettings


def test_metrics_listen_on_loopback_unless_told_otherwise():
    assert TelemetrySettings().metrics_host == "127.0.0.1"


def test_no_label_holds_a_character_that_a_terminal_acts_on():
    metrics, name = Metrics(TelemetrySettings(), Health(1)), "é\x1b]0;x\x07\x9b\u202e"
    series = metrics.current
    series.readings, series.silences = {name: KeyReading(1, 2, 3)}, {name: 9}
    series.last_alarms = series.last_pages = series.open_pages = {name: LastAlarm("level", time.time(), name)}
    series.fleet = Fleet(1, 0, {"id": PagedIncident(name, 1, False)})
    text = generate_latest(metrics.registry).decode()
    assert all(line.isprintable() for line in text.split("\n"))
    assert text.count(r"é\\x1b]0;x\\x07\\x9b\\u202e") == 10
