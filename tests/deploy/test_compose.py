"""The Compose stack, as far as it can be checked and run without Docker."""

import json
import os
import subprocess
import sys
from contextlib import closing, suppress
from http.client import HTTPConnection
from urllib.parse import urlsplit

import yaml

from chasm_stream.demo.feeds import PUMPS
from chasm_stream.settings.loading import load_settings
from tests.support.components import ROOT, run_or_fail
from tests.support.helm import CHART, render
from tests.support.monitoring import promtool
from tests.support.waiting import free_port, wait_until

DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def mounts(service):
    """Paths in the container, and the files of the repository that they stand for."""
    volumes = (volume.split(":") for volume in SERVICES[service].get("volumes", []))
    return {
        inside: (DEPLOY / outside).resolve() for outside, inside, *_ in volumes if outside.startswith(".")
    }


def command(service, elsewhere=None):
    paths = mounts(service) | {"python": sys.executable} | (elsewhere or {})
    return [paths.get(word, word) for word in SERVICES[service]["entrypoint"]]


def test_the_file_is_valid_and_its_parts_fit():
    schema = ("--builtin-schema", "vendor.compose-spec")
    run_or_fail(sys.executable, "-m", "check_jsonschema", *schema, DEPLOY / "compose.yaml")
    for name, service in SERVICES.items():
        assert all(path.is_file() for path in mounts(name).values())
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert CHART / "files" / "dashboard.json" in mounts("grafana").values()

    (config,) = mounts("prometheus").values()
    assert promtool("check", "config", config)[0] == 0
    (job,) = yaml.safe_load(config.read_text())["scrape_configs"]
    worker = load_settings({}, environment=SERVICES["worker"]["environment"])
    assert job["dns_sd_configs"][0]["port"] == worker.telemetry.metrics_port
    assert f'up{{job="{job["job_name"]}"}}' in (CHART / "files" / "alerts.yaml").read_text()


def test_grafana_gets_the_rules_and_a_contact_point_that_compose_runs(tmp_path):
    output = tmp_path / "alerting.json"
    run_or_fail(*command("grafana-alerts", {"/alerting/chasm-stream.json": output}))
    provisioned = json.loads(output.read_text())
    (source,) = yaml.safe_load((CHART / "files" / "alerts.yaml").read_text())["groups"]
    data_sources = yaml.safe_load((DEPLOY / "compose" / "grafana-datasources.yaml").read_text())
    *rules, unreachable = provisioned["groups"][0]["rules"]
    assert (unreachable["title"], unreachable["execErrState"]) == ("ChasmPrometheusUnreachable", "Alerting")
    for rule, original in zip(rules, source["rules"], strict=True):
        assert (rule["title"], rule["execErrState"]) == (original["alert"], "KeepLast")
        assert rule["data"][0]["datasourceUid"] == data_sources["datasources"][0]["uid"]
        assert "$" not in json.dumps(rule["annotations"]), "Grafana may take it for a variable"

    (policy,) = provisioned["policies"]
    hooks = {point["name"]: point["receivers"][0] for point in provisioned["contactPoints"]}
    quiet = [hooks[route["receiver"]]["disableResolveMessage"] for route in (policy, *policy["routes"])]
    assert quiet == [False, True, False]
    for hook in hooks.values():
        address = urlsplit(hook["settings"]["url"])
        assert SERVICES[address.hostname]["entrypoint"][-1] == str(address.port)
    assert SERVICES["console"]["ports"] == ["127.0.0.1:9465:9465"]


def test_the_pager_prints_a_notification_with_its_links():
    port = free_port()
    notes = {"summary": "It changed.", "console_url": "http://localhost:9465/incidents/a"}
    alert = {"status": "firing", "labels": {"alertname": "ChasmIncident"}, "annotations": notes}

    def delivered():
        with closing(HTTPConnection("127.0.0.1", port)) as connection, suppress(ConnectionError):
            connection.request("POST", "/alerts", json.dumps({"alerts": [alert]}))
            return connection.getresponse().status == 200

    on_loopback = {"0.0.0.0": "127.0.0.1", "8080": str(port)}
    with subprocess.Popen(command("pager", on_loopback), stdout=subprocess.PIPE, text=True) as pager:
        try:
            wait_until(delivered, "the pager to answer")
        finally:
            pager.kill()
        assert pager.stdout.read() == f"FIRING ChasmIncident: It changed.\n  {notes['console_url']}\n"


def test_the_chart_and_the_script_give_grafana_the_same_rules_and_each_release_its_own(tmp_path):
    uids = []
    for namespace in ("plant", "lab"):
        for_prometheus = {"grafanaAlerts": {"enabled": False}, "prometheusRule": {"enabled": True}}
        rules = render("grafana", for_prometheus, namespace=namespace).one("PrometheusRule")
        (tmp_path / "rules.yaml").write_text(yaml.safe_dump(rules))
        script = DEPLOY / "compose" / "grafana_alerts.py"
        run_or_fail(sys.executable, script, "rules.yaml", "alerting.json", cwd=tmp_path)
        converted = json.loads((tmp_path / "alerting.json").read_text())
        assert not converted["policies"]

        provisioned = render("grafana", namespace=namespace).grafana_alerts
        hooks = {point["name"]: point["receivers"][0] for point in provisioned["contactPoints"]}
        for rule in provisioned["groups"][0]["rules"]:
            routing = rule.pop("notification_settings")
            assert hooks[routing["receiver"]]["disableResolveMessage"] == (rule["for"] == "0s")
            assert {"alertname", "grafana_folder", "key"} <= set(routing["group_by"])
            uids.append(rule["uid"])
        assert provisioned["groups"] == converted["groups"]
        assert provisioned["deleteRules"] == converted["deleteRules"]
        uids += [hook["uid"] for hook in hooks.values()]
    assert len(set(uids)) == len(uids)
    assert max(map(len, uids)) <= 40


def test_grafanas_rules_can_use_contact_points_that_exist():
    names = {"type": "", "settings": None, "name": "ops", "nameForEvents": "ops, unresolved"}
    provisioned = render("grafana", {"grafanaAlerts": {"contactPoint": names}}).grafana_alerts
    receivers = {
        r["title"]: r["notification_settings"]["receiver"] for r in provisioned["groups"][0]["rules"]
    }
    assert (receivers["ChasmInputLost"], receivers["ChasmIncident"]) == ("ops, unresolved", "ops")
    assert not provisioned["contactPoints"]


def test_by_default_grafana_gets_nothing_that_could_stop_it_and_forgets_a_disabled_rule():
    before = render("grafana").grafana_alerts
    values = {"grafanaAlerts": {"contactPoint": {"type": "", "settings": None}}}
    values["prometheusRule"] = {"overrides": {"ChasmIncident": {"enabled": False}}}
    after = render("grafana", values).grafana_alerts
    assert not after["contactPoints"]
    assert not any("notification_settings" in rule for rule in after["groups"][0]["rules"])
    assert {"uid": before["groups"][0]["rules"][0]["uid"]} in after["deleteRules"]


def test_pagerduty_gets_the_severity_the_sentence_and_the_link():
    provisioned = render("grafana").grafana_alerts
    settings = provisioned["contactPoints"][0]["receivers"][0]["settings"]
    assert settings["integrationKey"] == "$PAGERDUTY_KEY"
    for name, source in ("severity", "severity"), ("summary", "summary"), ("client_url", "console_url"):
        assert f".{source} " in settings[name]
    # Grafana joins the two sides of an operator by their labels, which fails if those nest.
    conditions = {rule["data"][1]["model"]["expression"] for rule in provisioned["groups"][0]["rules"]}
    assert conditions == {"is_number($query)"}


def test_the_feed_arms_every_pump(deployment):
    deployment.create_input(4)
    worker = deployment.start()
    connection = {"CHASM_BOOTSTRAP_SERVERS": deployment.kafka.bootstrap_servers}
    connection["CHASM_INPUT_TOPIC"] = deployment.input
    assert set(connection) == set(SERVICES["feed"]["environment"])
    with subprocess.Popen(command("feed"), env=os.environ | connection) as feed:
        try:
            worker.wait_for(lambda: len(worker.samples("chasm_key_d2")) == len(PUMPS), "every pump is armed")
            assert feed.poll() is None
        finally:
            feed.kill()
    assert worker.metric("chasm_rejects_total") == worker.metric("chasm_skipped_total") == 0
