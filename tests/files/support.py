"""One clean table, ways to write it, and `detect` as a person runs it."""

import json
import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.feeds.support import changing_series

VALUES = (changing_series(2, 500) * [1000, 1]).round(4)
TIMES = [datetime(2024, 1, 1) + timedelta(hours=step) for step in range(len(VALUES))]
HEADER = ["time", "flow", "température"]


def rows(time="%Y-%m-%dT%H:%M:%S", number=str):
    spell = time if callable(time) else lambda moment: moment.strftime(time)
    return [[spell(moment), *map(number, row)] for moment, row in zip(TIMES, VALUES.tolist(), strict=True)]


def text(body=None, header=HEADER, separator=",", end="\n"):
    lines = ([header] if header else []) + (rows() if body is None else body)
    return "".join(separator.join(line) + end for line in lines)


def json_lines(shape):
    return "".join(json.dumps(shape(time, float(a), float(b))) + "\n" for time, a, b in rows())


class Run(NamedTuple):
    status: int
    alarms: list
    notes: str

    def says(self, pattern):
        assert re.search(pattern, self.notes), self.notes
        return True


def detect(data, *options, name="pump.csv"):
    """Runs on a file of this name in the current folder, or on `data` itself if that is a path."""
    result = _invoke(data, options, name)
    return Run(result.exit_code, [json.loads(line) for line in result.stdout.splitlines()], result.stderr)


def printed_config(data, *options, name="pump.csv"):
    result = _invoke(data, [*options, "--print-config"], name)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def timed(alarms):
    return [(alarm["index"], alarm["kind"], alarm["time"], pytest.approx(alarm["d2"])) for alarm in alarms]


def assert_reads_as_the_clean_table(data):
    run = detect(data)
    assert timed(run.alarms) == timed(detect(text()).alarms), run.notes
    assert run.says("in 500 observations of 1 key: [^;]*$")
    assert "not used" not in run.notes


def assert_takes_back_its_config(data):
    Path("feed.yaml").write_text(printed_config(data))
    assert detect(data, "--config", "feed.yaml").alarms == detect(data).alarms != []


def _invoke(data, options, name):
    if not isinstance(data, Path):
        Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    path = str(data) if isinstance(data, Path) else name
    return CliRunner().invoke(main, ["detect", path, *options], catch_exceptions=False)
