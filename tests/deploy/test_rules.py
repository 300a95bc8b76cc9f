"""The chart's alert rules under `promtool test rules`, and their runbooks."""

import json
import re

import pytest
import yaml

from tests.deploy.rule_cases import CASES, MINUTES, worker
from tests.support.components import ROOT
from tests.support.helm import render
from tests.support.monitoring import promtool


@pytest.fixture(scope="module")
def release():
    return render(values={"prometheusRule": {"enabled": True}, "serviceMonitor": {"enabled": True}})


def selector(labels):
    return ",".join(f'{name}="{value}"' for name, value in labels.items())


def input_series(job, instance, exposed):
    for series, values in exposed.items():
        name, _, labels = series.removesuffix("}").partition("{")
        yield {
            "series": f"{name}{{{selector({'job': job, 'instance': instance})},{labels}}}",
            "values": " ".join("stale" if value is None else str(value) for value in values),
        }


def firing(release, expected, minute):
    for alert, first, last, labels in expected:
        if first <= minute <= last:
            own = {"alertname": alert, "alertstate": "firing", "job": release.job, **labels}
            yield {"labels": f"ALERTS{{{selector(own | release.rules[alert]['labels'])}}}", "value": 1}


@pytest.mark.parametrize("case", CASES)
def test_exactly_these_alerts_fire_in_each_minute(release, case, tmp_path):
    check(release, release.one("PrometheusRule")["spec"], case, tmp_path)


@pytest.mark.parametrize("case", [case for case in CASES if re.search("many|falls", case)])
def test_grafanas_rules_give_way_to_many_silent_keys_without_the_alerts_series(release, case, tmp_path):
    (group,) = render("grafana").grafana_alerts["groups"]
    rules = [
        {"alert": r["title"], "expr": r["data"][0]["model"]["expr"], "for": r["for"], "labels": r["labels"]}
        for r in group["rules"]
    ]
    assert "ALERTS" not in str(rules)
    check(release, {"groups": [{"name": "grafana", "rules": rules}]}, case, tmp_path)


def check(release, rule_file, case, tmp_path):
    first, second, *expected = CASES[case]
    series = [*input_series(release.job, "a", first), *input_series(release.job, "b", second)]
    # Another release must neither hide this one's trouble nor add its own.
    series += [*input_series("lab/fine", "c", worker()), *input_series("lab/same", "a", first)]
    # Prometheus 3 leaves the oldest sample out of a range, so an alert may begin and end a minute sooner.
    edges = {minute for fires in expected for minute in (fires.first - 1, fires.last)}
    checks = [
        {
            "expr": 'ALERTS{alertstate="firing"}',
            "eval_time": f"{minute}m",
            "exp_samples": list(firing(release, expected, minute)),
        }
        for minute in range(MINUTES)
        if minute not in edges
    ]
    test = {"interval": "1m", "input_series": series, "promql_expr_test": checks}
    (tmp_path / "rules.json").write_text(json.dumps(rule_file))
    suite = {"rule_files": ["rules.json"], "evaluation_interval": "1m", "tests": [test]}
    (tmp_path / "test.json").write_text(json.dumps(suite))
    status, output = promtool("test", "rules", tmp_path / "test.json")
    assert status == 0, output


def test_the_routes_send_no_resolved_for_exactly_the_alerts_that_end_by_themselves(release):
    config = yaml.safe_load((ROOT / "deploy" / "alertmanager.yaml").read_text())
    resolves = {r["name"]: r["webhook_configs"][0]["send_resolved"] for r in config["receivers"]}
    routes = {re.search('"(.*)"', route["matchers"][0])[1]: route for route in config["route"]["routes"]}
    for name, rule in release.rules.items():
        route = next(route for names, route in routes.items() if re.fullmatch(names, name))
        assert resolves[route["receiver"]] == ("for" in rule)


def test_every_rule_fires_in_some_case(release):
    assert {fires.alert for _, _, *expected in CASES.values() for fires in expected} == set(release.rules)


def test_every_rule_has_a_whole_runbook(release):
    sections = re.split(r"^## ", (ROOT / "docs" / "runbooks.md").read_text(), flags=re.MULTILINE)
    runbooks = dict(section.split("\n", 1) for section in sections if section.startswith("Chasm"))
    (group,) = render("grafana").grafana_alerts["groups"]
    rules = {rule["title"]: rule for rule in group["rules"]}
    assert list(runbooks) == list(rules) == [*release.rules, "ChasmPrometheusUnreachable"]
    for name, text in runbooks.items():
        assert rules[name]["annotations"]["runbook"] == f"docs/runbooks.md#{name.lower()}"
        assert re.findall(r"^\*\*(\w+)\.\*\*", text, re.MULTILINE) == [
            "Meaning",
            "Impact",
            "Diagnosis",
            "Mitigation",
        ]
