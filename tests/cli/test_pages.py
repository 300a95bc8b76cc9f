"""`detect` and `tune` on feeds with a routine."""

import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.paging.routines import DAY, clock, noise
from chasm_stream.cli.main import main
from chasm_stream.streams import tuning
from chasm_stream.streams.backtest import Backtest

HERE = Path(__file__).parent


def run(*arguments, **options):
    return CliRunner().invoke(main, list(map(str, arguments)), **options)


def pages(file, *options):
    result = run("detect", file, "--min-severity", "critical", *options)
    assert result.exit_code == 0, result.stderr
    return [json.loads(line)["index"] for line in result.stdout.splitlines()]


def test_a_daily_job_stops_paging_and_hides_no_step():
    (page,) = (index for index in pages(HERE / "daily_job.csv") if index >= 4 * DAY)
    assert 2414 <= page <= 2414 + 50


def test_alike_solar_days_stop_paging():
    assert [index for index in pages(HERE / "solar_days.csv") if index >= 4 * DAY] == []


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Four weeks of three keys whose noise comes and goes."""
    rng, rows, lines = np.random.default_rng(0), 28 * DAY, []
    for key in "abc":
        values = noise(rng, rows) * np.exp(rng.standard_t(3, (rows // 96, 3)) / 4).repeat(96, axis=0)
        lines += [
            f"{time},{key},{x:.3f},{y:.3f},{z:.3f}"
            for time, (x, y, z) in zip(clock(rows), values, strict=True)
        ]
    path = tmp_path_factory.mktemp("tune") / "fleet.csv"
    path.write_text("\n".join(["time,device,x,y,z", *sorted(lines)]))
    return path


def test_tune_finds_a_page_every_that_just_keeps_the_budget(fleet):
    result = run("tune", "-", "--pages", "3/week", input=fleet.read_bytes())
    page_every = int(result.stdout)
    count = len(pages(fleet, "--page-every", page_every))
    assert count <= 12 < len(pages(fleet, "--page-every", page_every // 2))
    assert f"gives {count} pages" in result.stderr


@pytest.mark.parametrize("budget", ["5", "0/week", "5/fortnight", "many/week", "nan/day"])
def test_tune_refuses_a_budget_that_is_no_rate(fleet, budget):
    result = run("tune", fleet, "--pages", budget)
    assert (result.exit_code, "such as 5/week" in result.stderr) == (2, True)


def test_tune_needs_times():
    result = run("tune", "-", "--pages", "1/day", input="x,y\n1,2\n3,5\n4,1\n")
    assert (result.exit_code, "spans no time" in result.stderr) == (1, True)


def test_tune_shows_every_run_that_it_makes(fleet, monkeypatch):
    runs = []
    monkeypatch.setattr(tuning, "Backtest", lambda *given: runs.append(given) or Backtest(*given))
    result = run("tune", fleet, "--pages", "1000/week")
    assert (result.stdout, "the least page_every that there is" in result.stderr) == ("100\n", True)
    assert len(runs) == result.stderr.count("  page_every ")


def test_tune_says_what_a_rule_of_profile_paper_needs(fleet):
    result = run("tune", fleet, "--pages", "3/week", "--rules", "[{match: a, profile: paper}]")
    assert (result.exit_code, "`page_every: null`" in result.stderr) == (1, True)
    rules = "[{match: a, profile: paper, page_every: null}]"
    assert run("tune", fleet, "--pages", "1000/week", "--rules", rules).exit_code == 0


def minutes(count):
    values = np.random.default_rng(0).normal(size=count)
    return "time,x\n" + "".join(f"{1_700_000_000 + 60 * i},{x:.3f}\n" for i, x in enumerate(values))


def test_tune_refuses_a_file_in_which_no_key_could_alarm():
    result = run("tune", "-", "--pages", "1/hour", input=minutes(60))
    assert (result.exit_code, result.stdout, "too short" in result.stderr) == (1, "", True)


def test_tune_goes_no_lower_than_a_small_budget_implies():
    result = run("tune", "-", "--pages", "1/week", input=minutes(301))
    assert "over 5.0 hours, in which the budget is 0.03 pages" in result.stderr
    assert (result.stdout, "implies 10,114" in result.stderr) == ("12000\n", True)
