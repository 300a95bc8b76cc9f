"""From a change in Kafka to a webhook, through real workers, Prometheus and Alertmanager."""

import json
import math
import re

import pytest

from tests.support.components import ROOT
from tests.support.deployment import Deployment
from tests.support.fleet import Fleet
from tests.support.helm import render
from tests.support.monitoring import Monitoring, promtool

# Text that means something to PromQL, templates, HTML or the exposition format, and a binary key's NUL.
AWKWARD = '\0pump "7"\\ {{ .Value }} $job <b>é</b>\n(a|b)'
NEVER = 10**9
CALM_STEPS, CHANGED_STEPS = 400, 400
SETTINGS = {"arl0": 1e10, "checkpoint_interval": 1}


@pytest.fixture(scope="module")
def releases():
    """All in one Prometheus, where each must page for itself alone."""
    return {name: render("full", namespace=name) for name in ("fleet", "moved", "storm")}


@pytest.fixture(scope="module")
def monitoring(releases, tmp_path_factory):
    with Monitoring(tmp_path_factory.mktemp("monitoring"), releases.values()) as monitoring:
        yield monitoring


def changing(keys, **options):
    fleet = Fleet(keys, regime=CALM_STEPS, **options)
    fleet.delays[:] = 0
    return fleet


def paged(page, alert="ChasmChangeDetected"):
    return [found for found in page["alerts"] if found["labels"]["alertname"] == alert]


@pytest.fixture(scope="module")
def fleet(kafka, monitoring, releases, tmp_path_factory):
    """5,000 keys, with more armed than have series. One of them has changed."""
    with Deployment(kafka, tmp_path_factory.mktemp("fleet")) as deployment:
        deployment.create_input(2)
        worker = deployment.start(**SETTINGS)
        monitoring.scrape(releases["fleet"], worker)
        target = changing(1, prefix=AWKWARD)
        deployment.send(Fleet(4749, regime=NEVER, prefix="young").events(2))
        deployment.send(Fleet(250, regime=NEVER, prefix="calm").events(200) + target.events(CALM_STEPS))
        deployment.wait_until_caught_up()
        monitoring.wait_for(lambda: monitoring.query("chasm_keys == 5000"), "a scrape of every key")
        assert not deployment.alarms()

        deployment.send([*target.events(CHANGED_STEPS), ("calm-0", b"{"), ("calm-0", None)])
        deployment.wait_until_caught_up()
        yield deployment


def test_a_change_in_one_of_5000_keys_pages_with_its_name(fleet, monitoring, releases):
    (alert,) = monitoring.first_page(releases["fleet"])["alerts"]
    alarms = fleet.alarms()
    key, kind = AWKWARD.replace("\\", "\\\\") + "-0", alert["labels"]["kind"]
    assert {alarm["key"] for alarm in alarms} == {key}
    assert kind in {alarm["kind"] for alarm in alarms}
    assert alert["labels"] == {
        "alertname": "ChasmChangeDetected",
        "job": "fleet/chasm-pumps",
        "key": key,
        "kind": kind,
        "namespace": "fleet",
        "severity": "critical",
        "team": "plant",
    }
    quoted = json.dumps(key, ensure_ascii=False).replace("\\u0000", "\\x00")
    assert alert["annotations"]["summary"] == f"The {kind} of {quoted} changed."


def test_every_dashboard_query_returns_data(fleet, monitoring, releases):
    dashboard, key = releases["fleet"].dashboard, fleet.alarms()[0]["key"]
    variables = {variable["name"]: variable for variable in dashboard["templating"]["list"]}
    chosen = {"job": variables["job"]["current"]["value"], "key": key}
    # As Grafana fills them in.
    macros = {"$job": chosen["job"], "$__rate_interval": "5m", "$__range": "1h"}
    macros["${key:regex}"] = re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", key)

    def filled(query):
        return re.sub(r"\$\w+|\$\{.*?\}", lambda macro: macros[macro[0]], query)

    def has_data(query):
        return any(math.isfinite(float(series["value"][1])) for series in monitoring.query(filled(query)))

    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", [])]
    queries += [annotation["expr"] for annotation in dashboard["annotations"]["list"]]
    assert len(queries) > 25
    for query in queries:
        monitoring.query(filled(query))
        monitoring.wait_for(lambda query=query: has_data(query), query)
    for name, value in chosen.items():
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variables[name]["query"]).groups()
        assert value in monitoring.api(f"label/{label}/values", **{"match[]": filled(series)})


def test_the_metrics_are_clean_and_exactly_those_in_the_reference(fleet):
    (worker,) = fleet.workers
    worker.wait_for(lambda: worker.samples("chasm_key_last_alarm_timestamp_seconds"), "the alarm's series")
    text = worker.get("/metrics")[1]
    assert promtool("check", "metrics", text=text) == (0, "")

    exposed = {}
    for name, kind in re.findall(r"^# TYPE (chasm_\w+) (\w+)$", text, re.MULTILINE):
        exposed[name] = (kind, {label for sample in worker.samples(name) for label in sample.labels})
    reference = (ROOT / "docs" / "metrics.md").read_text()
    rows = re.findall(r"^\| `(chasm_\w+)(?:\{(.*?)\})?` \| (\w+) \|", reference, re.MULTILINE)
    assert {name: (kind, set(re.findall(r"\w+", labels))) for name, labels, kind in rows} == exposed
    reasons = set(re.findall(r'reason="(\w+)"', text))
    assert reasons <= set(re.findall(r"`(\w+)`", reference))

    runbooks = (ROOT / "docs" / "runbooks.md").read_text()
    assert set(re.findall(r"\bchasm_(?!stream)\w+", runbooks)) <= set(exposed)


def test_an_alarm_pages_when_its_worker_dies_before_a_scrape(deployment, monitoring, releases):
    deployment.create_input(1)
    unseen = deployment.start(**SETTINGS)
    deployment.send(changing(1).events(CALM_STEPS + CHANGED_STEPS))
    unseen.wait_for_event("alarm")
    deployment.wait_until_caught_up()
    unseen.kill()

    heir = deployment.start(**SETTINGS)
    monitoring.scrape(releases["moved"], heir)
    (alert,) = monitoring.first_page(releases["moved"])["alerts"]
    assert alert["labels"]["key"] == "key-0"
    assert not heir.events("alarm")


def test_a_storm_beyond_the_cap_is_one_notification(deployment, monitoring, releases):
    deployment.create_input(2)
    worker = deployment.start(max_alarm_series=30, **SETTINGS)
    deployment.send(changing(50).events(CALM_STEPS + CHANGED_STEPS))
    deployment.wait_until_caught_up()
    worker.wait_for(lambda: worker.metric("chasm_committed_offset") == 40_000, "the series to catch up")
    monitoring.scrape(releases["storm"], worker)

    page = monitoring.first_page(releases["storm"])
    assert len(paged(page, "ChasmAlarmStorm")) == 1
    summaries = {alert["labels"].get("key"): alert["annotations"]["summary"] for alert in paged(page)}
    assert len(summaries) == 30
    assert "keys beyond max_alarm_series" in summaries.pop(None)
    assert set(summaries) < {alarm["key"] for alarm in deployment.alarms()}
    assert [other for other in monitoring.notifications if other["groupKey"] == page["groupKey"]] == [page]
