"""Simulated files in the forms that people report. A twin holds the same readings as a clean table."""

import gzip
from pathlib import Path

import pytest
import yaml

from tests.files.support import detect, printed_config

FOLDER = Path(__file__).parent / "awkward"
TWINS = {
    "missing_marker.csv": ["--missing=-200"],
    "historian_states.csv": ["--fields", "flow,pressure,heat", "--missing", "I/O Timeout"],
    "tag_list.jsonl": [],
    "batched_array.jsonl": [],
    "dotted_clock.csv": [],
    "clocks_go_back.csv": [],
    "nested_values.jsonl": [],
    "candle_arrays.jsonl": [],
    "second_time_column.csv": [],
    "grafana_units.csv": [],
    "toa5.dat": [],
    "column_document.json": [],
    "prefixed_json.log": [],
    "arrow_file.feather": [],
    "yfinance_two.csv": [],
    "nested_trades.jsonl": [],
    "klines_unit_switch.csv": [],
}
MESSAGES = {name: [] for name in TWINS if name.endswith((".jsonl", ".log"))} | {
    "radio_devices.jsonl": ["--key", "model"],
    "otlp_points.jsonl": [],
    "debezium_decimals.jsonl": [],
    "report_bursts.jsonl": ["--resample", "10m"],
    "opcua_lines.lp": [],
}


def run(name, *options):
    return detect(FOLDER / f"{name}.gz", *options)


def outline(alarms):
    return [(alarm["index"], alarm["kind"], alarm["time"], alarm["d2"]) for alarm in alarms]


@pytest.mark.parametrize("name", TWINS)
def test_a_file_gives_the_alarms_of_its_twin(name):
    found, twin = run(name, *TWINS[name]), run(f"{Path(name).stem}.clean.csv", *TWINS[name])
    assert outline(found.alarms) == outline(twin.alarms), found.notes
    assert found.notes.splitlines()[-1] == twin.notes.splitlines()[-1]
    assert "may mean" not in found.notes
    assert "joins them" not in found.notes


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("missing_marker.csv", "'-200' in pressure, heat may mean that there is no reading.* --missing=-200"),
        ("historian_states.csv", "--missing='I/O Timeout'"),
        ("debezium_decimals.jsonl", r"decimal\.handling\.mode(.|\n)*left out: after\.flow\n$"),
        ("report_bursts.jsonl", "--resample 10m"),
        ("opcua_lines.lp", "left out, as text: fields.Quality"),
        ("clocks_go_back.csv", "clocks go back on 2024-10-27"),
    ],
)
def test_notices(name, notice):
    assert run(name).says(notice)


@pytest.mark.parametrize("options", [["--key", "model"], []])
def test_each_kind_of_device_has_its_own_channels(options):
    (alarm,) = run("radio_devices.jsonl", *options).alarms
    assert (alarm["key"], alarm["kind"], alarm["channels"][0]["name"]) == ("Meter", "level", "flow")
    assert 400 <= alarm["index"] <= 430


def test_each_for_trades_in_batches():
    found = run("nested_trades.jsonl", "--each", "events.*.trades")
    assert outline(found.alarms) == outline(run("nested_trades.clean.csv").alarms) != []


def test_metrics_in_changing_order_are_channels_in_the_order_of_their_names():
    def told(alarms):
        return [(alarm["key"], alarm["channels"], alarm["summary"]) for alarm in alarms], outline(alarms)

    found = run("otlp_points.jsonl").alarms
    assert told(found) == told(run("otlp_points.clean.csv", "--fields", "flow,heat,pressure").alarms)
    assert (
        [a[:3] for a in outline(found)] == [a[:3] for a in outline(run("otlp_points.clean.csv").alarms)] != []
    )


def test_a_patchy_channel_is_kept():
    alarms = run("patchy_channel.csv").alarms
    assert alarms == run("patchy_channel.csv", "--fields", "flow,pressure,heat").alarms != []


def test_bursts_give_one_alarm_once_resampled():
    assert outline(run("report_bursts.jsonl", "--resample", "10m").alarms) == outline(
        run("report_bursts.clean.csv").alarms
    )
    assert len(run("report_bursts.clean.csv").alarms) == 1


def test_text_fields_of_line_protocol_are_left_out():
    found = run("opcua_lines.lp")
    assert "not used" not in found.notes
    assert [(alarm["key"], alarm["kind"]) for alarm in found.alarms] == [("opcua,id=n0", "level")]


def test_an_alarm_names_the_ticker():
    names = {channel["name"] for alarm in run("yfinance_two.csv").alarms for channel in alarm["channels"]}
    assert names
    assert run("yfinance_two.csv", "--time", "Price", "--fields", "High (column 5)").says(
        "in 600 observations"
    )
    assert {name.split()[1] for name in names} <= {"AAA", "BBB"}


@pytest.mark.parametrize("name", MESSAGES)
def test_a_worker_given_the_printed_config_raises_the_alarms_of_detect(name, deployment):
    config = yaml.safe_load(printed_config(FOLDER / f"{name}.gz", *MESSAGES[name]))
    deployment.create_input(1)
    deployment.send(
        (None, line) for line in gzip.decompress((FOLDER / f"{name}.gz").read_bytes()).splitlines()
    )
    deployment.run_to_end(**config)

    def without_source(alarms):
        return sorted(
            (a | dict.fromkeys(("id", "source", "follows", "escalates", "ends")) for a in alarms),
            key=lambda a: a["key"],
        )

    expected = run(name, *MESSAGES[name])
    assert without_source(deployment.alarms()) == without_source(expected.alarms)
    assert deployment.dead_letters() == []
    assert expected.says(f"of {len(deployment.state())} key")
