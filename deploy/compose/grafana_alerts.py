"""Write Prometheus alert rules as a provisioning file for Grafana's own alerting."""

import hashlib
import json
from pathlib import Path
from typing import Any, TextIO

import click
import yaml

CONTACT_POINT = "grafana-default-email"
# A Prometheus rule fires for each series that it returns, even one of value 0. Grafana needs telling.
ANY_VALUE = "is_number($query) || is_nan($query) || is_inf($query)"


def step(name: str, source: str, **model: object) -> dict[str, Any]:
    return {
        "refId": name,
        "datasourceUid": source,
        "relativeTimeRange": {"from": 600, "to": 0},
        "model": {"refId": name, **model},
    }


def grafana_rule(rule: dict[str, Any], folder: str, data_source: str) -> dict[str, Any]:
    return {
        "uid": hashlib.sha256(f"{folder} {rule['alert']}".encode()).hexdigest()[:20],
        "title": rule["alert"],
        "condition": "firing",
        "data": [
            step("query", data_source, expr=rule["expr"], instant=True, range=False),
            step("firing", "__expr__", type="math", expression=ANY_VALUE),
        ],
        "for": rule.get("for", "0s"),
        "noDataState": "OK",
        "execErrState": "Error",
        "labels": rule["labels"],
        "annotations": rule["annotations"],
    }


@click.command()
@click.argument("rules", type=click.File())
@click.argument("output", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--data-source", default="prometheus", show_default=True, help="Uid of the data source.")
@click.option(
    "--routes", type=click.File(), help="Alertmanager file whose routes replace Grafana's policies."
)
def main(rules: TextIO, output: Path, data_source: str, routes: TextIO | None) -> None:
    """Convert RULES, which is the chart's alerts.yaml or a rendered PrometheusRule."""
    match yaml.safe_load(rules):
        case {"groups": groups}:
            folder = "chasm-stream"
        case {"metadata": {"namespace": namespace, "name": name}, "spec": {"groups": groups}}:
            folder = f"{namespace} {name}"
        case _:
            raise click.BadParameter(f"{rules.name} has no rule groups", param_hint="RULES")
    for group in groups:
        group.update(
            folder=folder, rules=[grafana_rule(rule, folder, data_source) for rule in group["rules"]]
        )
    policies = [yaml.safe_load(routes)["route"] | {"receiver": CONTACT_POINT}] if routes else []
    output.write_text(json.dumps({"apiVersion": 1, "groups": groups, "policies": policies}, indent=2))


if __name__ == "__main__":
    main()
