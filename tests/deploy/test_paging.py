"""From a fault in Kafka to its readings in a browser, through real workers, Prometheus and Alertmanager."""

import math
import re
import time
from datetime import UTC, datetime
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from chasm_stream.feeds.errors import printable
from tests.console.support import EPOCH, pump_events, pump_readings
from tests.support.components import ROOT
from tests.support.console import ConsoleProcess, readings_in
from tests.support.deployment import Deployment
from tests.support.fleet import Fleet
from tests.support.helm import render
from tests.support.monitoring import Monitoring, promtool
from tests.support.waiting import free_port

# Text that means something to PromQL, templates, HTML or the exposition format, and a binary key's NUL.
AWKWARD = '\0pump "7"\\ {{ .Value }} $job <b>é</b>\n(a|b)'
PUMPS = {AWKWARD: pump_readings(1, 800, 450), "second": pump_readings(2, 800, 650, "heat")}
HISTORY = 8100
CONSOLE_PORT = free_port()
NEVER = 10**9
SETTINGS = {"arl0": 1e10, "checkpoint_interval": 1}


@pytest.fixture(scope="module")
def releases():
    """All in one Prometheus, where each must page for itself alone."""
    values = {"console": {"url": f"http://127.0.0.1:{CONSOLE_PORT}"}}
    return {name: render("full", values, namespace=name) for name in ("fleet", "moved")}


@pytest.fixture(scope="module")
def monitoring(releases, tmp_path_factory):
    rule_files = [release.one("PrometheusRule")["spec"] for release in releases.values()]
    with Monitoring(tmp_path_factory.mktemp("monitoring"), rule_files) as monitoring:
        yield monitoring


def machine_readings(steps):
    """It is on for 250 steps and off for 150, over and over."""
    running = np.arange(steps) % 400 < 250
    return pump_readings(3, steps) - np.outer(~running, [30, 40, 4])


def about(monitoring, release, alert="ChasmIncident"):
    return [
        page for page in monitoring.notifications_of(release) if page["groupLabels"]["alertname"] == alert
    ]


def first_incident(monitoring, release):
    """On a slow machine, an alert that no worker is up may come before it."""
    return monitoring.wait_for(lambda: about(monitoring, release), "an incident")[0]


def run_pumps(deployment, first, stop):
    deployment.send(pump_events({key: readings[:stop] for key, readings in PUMPS.items()}, first))
    deployment.wait_until_caught_up()


@pytest.fixture(scope="module")
def fleet(kafka, monitoring, releases, tmp_path_factory):
    """5,000 keys, with more armed than have series. One of them has a fault, and others have gone quiet."""
    with Deployment(kafka, tmp_path_factory.mktemp("fleet")) as deployment:
        deployment.create_input(2)
        deployment.send(pump_events({"machine": machine_readings(HISTORY)}))
        worker = deployment.start(min_silence=1, start_from="learn", **SETTINGS).wait_until_ready()
        deployment.wait_until_caught_up()
        monitoring.scrape(releases["fleet"], worker)
        deployment.send(Fleet(4749 - len(PUMPS), regime=NEVER, prefix="young").events(2))
        deployment.send(Fleet(250, regime=NEVER, prefix="calm").events(200))
        run_pumps(deployment, 0, 400)
        monitoring.wait_for(lambda: monitoring.query("chasm_keys == 5000"), "a scrape of every key")
        assert not deployment.alarms()

        deployment.send([("calm-0", b"{"), ("calm-0", None)])
        run_pumps(deployment, 400, 600)
        yield deployment


def test_a_fault_in_one_of_5000_keys_pages_with_a_link_to_its_readings(fleet, monitoring, releases, browser):
    (alert,) = first_incident(monitoring, releases["fleet"])["alerts"]
    (alarm,) = (alarm for alarm in fleet.alarms() if alarm["severity"] == "critical")
    (incident,), notes = fleet.incidents(), alert["annotations"]
    assert alert["labels"] == {
        "alertname": "ChasmIncident",
        "job": "fleet/chasm-pumps",
        "incident": incident["id"],
        "summary": notes["summary"],
        "namespace": "fleet",
        "severity": "critical",
        "team": "plant",
    }
    assert notes["summary"] == printable(incident["summary"])
    assert "{{ .Value }} $job <b>é</b> (a|b): flow rose" in notes["summary"]
    assert notes["runbook_url"].endswith("/runbooks.md#chasmincident")
    assert parse_qs(urlsplit(notes["dashboard_url"]).query)["var-job"] == ["fleet/chasm-pumps"]

    with ConsoleProcess(fleet, port=CONSOLE_PORT, **SETTINGS) as console, browser.new_page() as page:
        console.wait_until_ready()
        page.goto(notes["console_url"])
        page.click("figcaption a")
        assert page.url == f"{console.url}/alarms/{alarm['id']}"
        assert "flow" in page.text_content("h1")
        assert page.locator(".panel .title").first.text_content() == "flow"
        assert page.locator(".line.channel").count() == 3
        values, times = readings_in(page.content())
    steps = (times - EPOCH).astype(int)
    assert steps[0] < 300 < 550 < steps[-1]
    assert values["flow"] == pytest.approx(PUMPS[AWKWARD][steps, 1], abs=1e-3)


def test_a_routine_change_opens_no_incident_and_a_second_keys_fault_opens_a_second(
    fleet, monitoring, releases
):
    first = first_incident(monitoring, releases["fleet"])
    fleet.send(pump_events({"machine": machine_readings(HISTORY + 800)}, HISTORY))
    routine = 'chasm_key_last_alarm_timestamp_seconds{key="machine"}'
    monitoring.wait_for(lambda: monitoring.query(routine), "Prometheus to see the machine's alarm")
    assert {alarm["severity"] for alarm in fleet.alarms() if alarm["key"] == "machine"} == {"info"}

    # An incident for the machine would come before this one.
    run_pumps(fleet, 600, 800)
    (second,) = monitoring.wait_for(lambda: about(monitoring, releases["fleet"])[1:], "a second page")
    assert second["groupKey"] != first["groupKey"]
    (alert,) = second["alerts"]
    assert alert["annotations"]["summary"].startswith("second: heat rose")


def test_an_incident_is_resolved_and_lost_input_is_not(monitoring):
    def post(**times):
        names = ("ChasmIncident", "ChasmInputLost")
        monitoring.post_alerts([{"labels": {"alertname": n, "job": "by hand"}, **times} for n in names])

    def sent():
        ours = (page for page in monitoring.notifications if page["groupLabels"]["job"] == "by hand")
        return sorted((page["status"], page["groupLabels"]["alertname"]) for page in ours)

    post()
    monitoring.wait_for(lambda: len(sent()) == 2, "both alerts")
    post(endsAt=datetime.now(UTC).isoformat())
    monitoring.wait_for(lambda: sent()[2:], "the end of one")
    time.sleep(1)
    assert sent()[2:] == [("resolved", "ChasmIncident")]


def test_every_dashboard_query_returns_data(fleet, monitoring, releases):
    dashboard, key = releases["fleet"].dashboard, printable(fleet.alarms()[0]["key"])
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
    *marks, other_alarms = (annotation["expr"] for annotation in dashboard["annotations"]["list"])
    # The budget's has a test of its own.
    queries = [query for query in queries + marks if "chasm_page_budget" not in query]
    assert len(queries) > 25
    for query in queries:
        monitoring.query(filled(query))
        monitoring.wait_for(lambda query=query: has_data(query), query)
    pages, others = ({s["value"][1] for s in monitoring.query(filled(q))} for q in (marks[-1], other_alarms))
    assert not pages & others, "a page is marked once"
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
    documented = {name: (kind, set(re.findall(r"\w+", labels))) for name, labels, kind in rows}
    # A key that is silent for a minute leaves its incident here, so one may have closed by now.
    if not exposed["chasm_incident_closed"][1]:
        documented["chasm_incident_closed"] = "gauge", set()
    assert documented == exposed
    reasons = set(re.findall(r'reason="(\w+)"', text))
    assert reasons <= set(re.findall(r"`(\w+)`", reference))

    runbooks = (ROOT / "docs" / "runbooks.md").read_text()
    assert set(re.findall(r"\bchasm_(?!stream)\w+", runbooks)) <= set(exposed)


def test_an_alarm_pages_when_its_worker_dies_before_a_scrape(deployment, monitoring, releases):
    deployment.create_input(1)
    unseen = deployment.start(**SETTINGS).wait_until_ready()
    deployment.send(pump_events({"pump": pump_readings(1, 600, 450)}))
    unseen.wait_for_event("incident_paged")
    deployment.wait_until_caught_up()
    unseen.kill()

    heir = deployment.start(**SETTINGS)
    monitoring.scrape(releases["moved"], heir)
    (alert,) = first_incident(monitoring, releases["moved"])["alerts"]
    assert alert["annotations"]["summary"].startswith("pump: flow rose")
    assert not heir.events("alarm")
