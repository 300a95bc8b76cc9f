"""Write Prometheus alert rules as a provisioning file for Grafana's own alerting, where there is no Helm."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any, TextIO

import click
import yaml

# A Prometheus rule fires for each series that it returns, even one of value 0. Grafana needs telling.
# An operator such as || would join series whose labels nest, and the evaluation would fail.
ANY_VALUE = "is_number($query)"
FIRING = re.compile(r'ALERTS\{[^}]*alertname="(\w+)"[^}]*\}')
# Grafana keeps a provisioned rule until it is told to delete it.
RETIRED = "ChasmAlarmStorm", "ChasmChangeDetected"
# While Grafana can't query Prometheus, the other rules keep their last state. This query returns nothing.
UNREACHABLE = {
    "alert": "ChasmPrometheusUnreachable",
    "expr": "vector(0) > 0",
    "for": "5m",
    "annotations": {
        "summary": "Grafana can't query Prometheus, so no page of chasm-stream reaches you.",
        "runbook": "docs/runbooks.md#chasmprometheusunreachable",
    },
}


def unreachable_rule(rules: list[dict[str, Any]]) -> dict[str, Any]:
    """It has the labels that all the others have, so that it is routed as they are."""
    labels = {
        name: value
        for name, value in rules[0]["labels"].items()
        if all(rule["labels"].get(name) == value for rule in rules)
    }
    return UNREACHABLE | {"labels": labels | {"severity": "critical"}}


def uid(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:20]


def step(name: str, source: str, **model: object) -> dict[str, Any]:
    return {
        "refId": name,
        "datasourceUid": source,
        "relativeTimeRange": {"from": 600, "to": 0},
        "model": {"refId": name, **model},
    }


def grafana_rule(
    rule: dict[str, Any], rules: list[dict[str, Any]], folder: str, data_source: str
) -> dict[str, Any]:
    # Grafana has no ALERTS series, and keeps a query's value elsewhere.
    others = {other["alert"]: f"({other['expr']})" for other in rules}
    expression = FIRING.sub(lambda firing: others.get(firing[1], firing[0]), rule["expr"])
    notes = {
        name: text.replace(" .Value ", " .Values.query.Value ") for name, text in rule["annotations"].items()
    }
    return {
        "uid": uid(f"{folder} {rule['alert']}"),
        "title": rule["alert"],
        "condition": "firing",
        "data": [
            step("query", data_source, expr=expression, instant=True, range=False),
            step("firing", "__expr__", type="math", expression=ANY_VALUE),
        ],
        "for": rule.get("for", "0s"),
        "noDataState": "OK",
        "execErrState": "Alerting" if rule["alert"] == UNREACHABLE["alert"] else "KeepLast",
        "labels": rule["labels"],
        "annotations": notes,
    }


def contact_points(receivers: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Webhooks are converted. Any other receiver must exist in Grafana as a contact point of its name."""
    return [
        {
            "name": receiver["name"],
            "receivers": [
                {
                    "uid": uid(f"{receiver['name']} {number}"),
                    "type": "webhook",
                    "settings": {"url": hook["url"]},
                    "disableResolveMessage": not hook.get("send_resolved", True),
                }
                for number, hook in enumerate(receiver["webhook_configs"])
            ],
        }
        for receiver in receivers
        if "webhook_configs" in receiver
    ]


@click.command()
@click.argument("rules", type=click.File())
@click.argument("output", type=click.Path(dir_okay=False, path_type=Path))
@click.option("--data-source", default="prometheus", show_default=True, help="Uid of the data source.")
@click.option(
    "--routes",
    type=click.File(),
    help="Alertmanager file whose routes and webhooks replace Grafana's policies.",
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
    groups[0]["rules"].append(unreachable_rule(groups[0]["rules"]))
    for group in groups:
        group.update(
            folder=folder,
            rules=[grafana_rule(rule, group["rules"], folder, data_source) for rule in group["rules"]],
        )
    provisioned = {"apiVersion": 1, "groups": groups, "contactPoints": [], "policies": []}
    provisioned["deleteRules"] = [{"uid": uid(f"{folder} {name}")} for name in RETIRED]
    if routes:
        routing = yaml.safe_load(routes)
        provisioned |= {
            "contactPoints": contact_points(routing.get("receivers", [])),
            "policies": [routing["route"]],
        }
    output.write_text(json.dumps(provisioned, indent=2))


if __name__ == "__main__":
    main()
