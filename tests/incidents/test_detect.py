"""`detect --pages --incidents`."""

import json

import pytest

from tests.cli.test_pages import run
from tests.support.incidents import flaws, plant


@pytest.fixture(scope="module")
def events():
    return plant(8, 1200, dict.fromkeys(range(5), range(700, 760)) | {6: range(900, 1200)})


def detect(folder, events, *options):
    (folder / "in.jsonl").write_text("\n".join(json.dumps({"key": key} | value) for key, value in events))
    result = run("detect", folder / "in.jsonl", "--pages", "5/day", "--incidents", folder / "out", *options)
    assert result.exit_code == 0, result.stderr
    records = [json.loads(line) for line in (folder / "out").read_text().splitlines()]
    return records, [json.loads(line) for line in result.stdout.splitlines()], result.stderr


def test_one_cause_is_one_incident_whatever_the_order_of_keys_or_min_severity(tmp_path, events):
    records, alarms, said = detect(tmp_path, events)
    assert flaws(records, alarms) == []
    shock, alone = {record["id"]: record for record in records}.values()
    assert (shock["key_count"], shock["status"], alone["keys"]) == (5, "closed", ["pump-6"])
    assert "5 keys named pump-* changed together: flow " in shock["summary"]
    assert "2 incidents" in said
    again, pages, _ = detect(
        tmp_path, sorted(events, key=lambda event: event[0]), "--min-severity", "critical"
    )
    assert [record | {"alarms": 0} for record in again] == [record | {"alarms": 0} for record in records]
    assert {page["severity"] for page in pages} == {"critical"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--pages", "5"], "a number and a period"),
        (["--pages", "0/week"], "a number and a period"),
        (["--pages", "5/week"], "the rows have no times"),
        (["--pages", "5/week", "--profile", "paper"], "no incident would close"),
        (["--pages", "5/week", "--incidents", "in.csv"], "would overwrite the input"),
        (["--pages", "5/week", "--incidents", "out", "--report", "out"], "go to the same file"),
    ],
)
def test_refusals(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text("a,b\n" + "".join(f"{i % 7},{i % 5}\n" for i in range(300)))
    result = run("detect", "in.csv", *options)
    assert result.exit_code
    assert cause in result.stderr
