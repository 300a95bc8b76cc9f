"""Each row of the table in docs/tuning.md: the complaint holds without its setting, and not with it."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from chasm_stream.settings.loading import load_settings
from tests.files.support import detect, text
from tests.support.components import ROOT

PAGE = (ROOT / "docs" / "tuning.md").read_text()
ROWS = re.findall(r"^\| (.*) \| `(.*)` \|$", PAGE.partition("\n## ")[0], re.MULTILINE)
HOLIDAYS = "BEGIN:VCALENDAR\nBEGIN:VEVENT\nUID:1\nDTSTART;VALUE=DATE:20250127\nEND:VEVENT\nEND:VCALENDAR\n"
TIMES = np.arange("2025-01-06", "2025-02-03", 5, dtype="datetime64[m]")


def during(start, minutes):
    return (np.datetime64(start) <= TIMES) & (np.datetime64(start) + np.timedelta64(minutes, "m") > TIMES)


def complaints():
    """By a few words of each: the channel, and its times and readings."""
    rng, day = np.random.default_rng(1), during("2025-01-27", 1440)
    load, drift = rng.normal(50, 1, len(TIMES)), 6 + rng.normal(0, 0.1, len(TIMES))
    arrivals = np.concatenate(
        [TIMES[~during("2025-01-27", 120) | (rng.random(len(TIMES)) < 0.1)] for _ in range(8)]
    )
    arrivals = np.sort(arrivals + rng.integers(0, 300, len(arrivals)).astype("timedelta64[s]"))
    sent = ~day | during("2025-01-27", 5)
    return {
        "errors fall": ("errors", TIMES, rng.poisson(np.where(day, 20, 200))),
        "41.21%": ("disk", TIMES, np.where(day, 41.21, 41.2)),
        "blip": ("load", TIMES, load + 40 * during("2025-01-27", 20)),
        "shutdown": ("load", TIMES, load - 40 * day),
        "monthly": ("load", TIMES, load + 40 * during("2025-02-01T11:00", 180)),
        "holidays": ("load", TIMES, load - 40 * day),
        "payments": ("amount", arrivals, rng.normal(20, 1, len(arrivals))),
        "reports on change": ("bar", TIMES[sent], (drift * ~day)[sent]),
    }


@pytest.mark.parametrize(("complaint", "config"), ROWS)
def test_the_setting_answers_the_complaint(complaint, config):
    ((channel, times, readings),) = (data for words, data in complaints().items() if words in complaint)
    data = text(
        [[str(time), f"{value:.3f}"] for time, value in zip(times, readings, strict=True)], ["time", channel]
    )
    Path("told.yaml").write_text(config)
    Path("holidays.ics").write_text(HOLIDAYS)

    def pages(*options):
        run = detect(data, *options)
        assert run.status == 0, run.notes
        end = "2025-01-27T02" if "nothing" in complaint else "2026"
        return any(
            alarm["severity"] == "critical" and "2025-01-27" <= alarm["time"] < end for alarm in run.alarms
        )

    was_silent = "nothing" in complaint
    assert (pages(), pages("--config", "told.yaml")) == (not was_silent, was_silent)


def test_the_table_has_every_complaint_and_the_longer_example_is_valid():
    assert len(ROWS) == len(complaints())
    Path("holidays.ics").write_text(HOLIDAYS)
    example = yaml.safe_load(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    assert len(load_settings(example, environment={}).detector.expect) == 3


@pytest.mark.parametrize("name", ["pump.csv", "pump.jsonl"])
def test_a_name_that_matches_no_channel_is_an_error(name):
    lines = "".join(f'{{"values": {{"flow": {step % 7}}}}}\n' for step in range(50))
    run = detect(text() if name.endswith("csv") else lines, "--direction", "flwo=up", name=name)
    assert (run.status, run.alarms) == (1, [])
    run.says("direction names 'flwo', which is no channel; did you mean 'flow'")
