"""Markers for no reading, and channels with holes."""

import json
import re

import numpy as np
import pytest

from tests.feeds.support import essentials, expected_alarms
from tests.files.support import VALUES, detect, rows, text
from tests.files.writers import NAMES


def test_a_reading_of_bad_quality_is_missing():
    values = VALUES.copy()
    values[100:110, 0] = np.nan
    items = [
        [{"id": n, "v": 0 if x != x else x, "q": x == x} for n, x in zip(NAMES, row, strict=True)]
        for row in values.tolist()
    ]
    run = detect("\n".join(json.dumps({"values": row}) for row in items))
    assert essentials(run.alarms) == expected_alarms(values)


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize(
    "marker", ["-9999", "-999.9", "32767", "3.4028235e+38", "-200", "unavailable", "Bad Input"]
)
def test_markers_are_pointed_out_and_can_be_set(marker, form):
    body, values = rows(), VALUES.copy()
    for row in (0, *range(120, 130), 400):
        body[row][2], values[row, 1] = marker, np.nan
    data = (
        text(body) if form == "csv" else "\n".join(json.dumps({"values": [float(a), b]}) for _, a, b in body)
    )
    assert detect(data).says(f"--missing='?{marker.replace('+', '.')}")
    run = detect(data, f"--missing={marker}")
    assert [a["index"] for a in run.alarms] == [index for index, *_ in expected_alarms(values)]
    assert "may mean" not in run.notes


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("marker", ["-9999", "-999.9", "-999.9000244140625", "65535"])
def test_a_well_known_placeholder_stops_the_command_until_it_is_settled(marker, form):
    body = rows()
    for row in range(200, 210):
        body[row][2] = marker
    data = text(body) if form == "csv" else "\n".join(json.dumps({"values": [a, b]}) for _, a, b in body)
    refused = detect(data)
    assert (refused.status, refused.alarms) == (1, [])
    assert refused.says(f"row 20[12]: .*--missing={re.escape(marker)}, or --missing=none")
    as_missing, as_readings = (detect(data, f"--missing={word}") for word in (marker, "none"))
    assert not [alarm for alarm in as_missing.alarms if 200 <= alarm["index"] < 220]
    assert [a for a in as_readings.alarms if 200 <= a["index"] < 220 and a["severity"] == "critical"]


def test_a_placeholder_that_the_sample_misses_stops_the_command_too():
    body = [[f"{x:.3f}"] for x in np.random.default_rng(0).normal(size=100_000)]
    body[77_777] = ["-9999"]
    assert detect(text(body, ["x"])).says("row 77779: -9999 in x")


def test_such_a_number_among_like_readings_is_a_reading():
    counts = np.random.default_rng(0).integers(9000, 10_000, 3000)
    assert counts.max() == 9999
    assert detect(text([[str(count)] for count in counts], ["x"])).status == 0


def test_a_machine_that_is_off_is_not_taken_for_a_marker():
    body = [[t, a, "0" if i % 50 < 9 else str(float(b) + 900)] for i, (t, a, b) in enumerate(rows())]
    assert "may mean" not in detect(text(body)).notes


@pytest.mark.parametrize(
    ("is_there", "notice"),
    [
        (lambda i: i % 5 < 2, "channels: flow, température"),
        (lambda i: not 100 < i < 300, "channels: flow, température"),
        (lambda i: i < 430, "channels: flow, température"),
        (lambda i: i < 250, "start late or end early: flow(.|\n)*were left out: flow\n$"),
        (lambda i: i % 10 == 0, "often missing: flow(.|\n)*were left out: flow\n$"),
    ],
    ids=["patchy", "an outage", "ends soon before", "ends halfway", "seldom"],
)
def test_a_channel_with_holes_is_kept_or_else_named_in_the_last_line(is_there, notice):
    assert detect(text([[t, a * is_there(i), b] for i, (t, a, b) in enumerate(rows())])).says(notice)
