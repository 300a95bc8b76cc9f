"""The examples of docs/together.md, through `detect`."""

import json
import re

import numpy as np
import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from chasm_stream.demo import feeds
from tests.support.components import ROOT
from tests.together.support import START
from tests.together.test_pages import FAULT, prices, returns

PAGE = (ROOT / "docs" / "together.md").read_text()
EXAMPLES = re.findall(r"^```yaml\n(.*?)^```.*?^```text\n(.*?)\n```", PAGE, re.MULTILINE | re.DOTALL)


def inverters():
    return feeds.INVERTERS, "power", feeds.SOLAR_PACE, feeds.solar_power(), "inv-5"


def one_parts(members):
    moves = returns(members)
    moves[FAULT.start :, 1] = moves[:1000, 1]
    return prices(moves)


def coins():
    return [f"{coin}-USD" for coin in "ABCDEF"], "close", 3600, one_parts(6), "B-USD"


def majors():
    return ["EURUSD", "GBPUSD", "AUDUSD"], "mid", 60, one_parts(3), "majors"


def venues():
    rates = prices(returns(1)) + np.random.default_rng(1).normal(0, 3e-5, (len(returns()), 2))
    rates[FAULT.start :, 1] += 5e-4
    return ["london", "tokyo"], "mid", 60, rates, "venues"


@pytest.mark.parametrize(
    ("make", "example"),
    list(zip([inverters, coins, majors, venues], EXAMPLES, strict=True)),
    ids=["inverters", "coins", "majors", "venues"],
)
def test_each_example_gives_the_page_that_it_shows(make, example, tmp_path):
    (keys, channel, step, values, faulty), (config, sentence) = make(), example
    lines = [
        f"{START + row * step},{key},{value:.7f}\n"
        for row, line in enumerate(values.tolist())
        for key, value in zip(keys, line, strict=True)
    ]
    (file := tmp_path / "readings.csv").write_text(f"time,name,{channel}\n" + "".join(lines))
    (settings := tmp_path / "settings.yaml").write_text(config)
    result = CliRunner().invoke(main, ["detect", str(file), "--key", "name", "--config", str(settings)])
    assert result.exit_code == 0, result.output
    alarms = [alarm for alarm in map(json.loads, result.stdout.splitlines()) if alarm["key"] == faulty]
    assert [its["summary"][: len(sentence)] for its in alarms if its["severity"] == "critical"] == [sentence]
