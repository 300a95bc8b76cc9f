"""From an incident to its two notifications, through real workers, Prometheus and Alertmanager."""

import json
import os
import re
import time
from datetime import UTC, datetime

from tests.support.helm import render
from tests.support.incidents import plant
from tests.support.monitoring import Monitoring

# Set it to 3600 for an incident of a real hour. The rule's ranges are then as they ship.
SECONDS = float(os.environ.get("INCIDENT_SECONDS", 4))


def test_an_incident_fires_once_and_resolves_once_though_it_moves_to_another_worker(deployment, tmp_path):
    release = render(
        "full", {"console": {"url": "http://console.example.com"}, "config": {"pages": "5/week"}}
    )
    rules = json.dumps(release.one("PrometheusRule")["spec"])
    events = plant(25, 900, dict.fromkeys(range(25), range(700, 760)))
    deployment.settings["pages"] = "5/week"
    deployment.create_input(2)

    def sent():
        """A feed that stands still for long has alerts of its own."""
        notifications = monitoring.notifications_of(release)
        return [its for its in notifications if its["groupLabels"]["alertname"] == "ChasmIncident"]

    shortened = rules.replace("offset 2m", "offset 2s") if SECONDS < 120 else rules
    with Monitoring(tmp_path, [json.loads(shortened)]) as monitoring:
        first = deployment.start()
        monitoring.scrape(release, first)
        deployment.send(events[: 25 * 730])
        (alert,) = monitoring.wait_for(sent, "the page")[0]["alerts"]
        (incident,) = deployment.incidents()
        assert alert["annotations"]["summary"].startswith("25 keys named pump-* changed together")
        assert alert["annotations"]["console_url"] == f"http://console.example.com/incidents/{incident['id']}"
        queries = [
            target["expr"] for panel in release.dashboard["panels"] for target in panel.get("targets", [])
        ]
        for query in filter(re.compile("chasm_(incident|page_budget)").search, queries):
            monitoring.wait_for(lambda q=query: monitoring.query(q.replace("$job", release.job)), query)

        time.sleep(SECONDS / 2)
        first.kill()
        second = deployment.start()
        monitoring.scrape(release, second)
        second.wait_for_event("grouping_began")
        time.sleep(SECONDS / 2)
        assert len(sent()) == 1
        deployment.send(events[25 * 730 :])
        monitoring.wait_for(lambda: sent()[1:], "its end")
        time.sleep(3)
    assert [(its["status"], len(its["alerts"])) for its in sent()] == [("firing", 1), ("resolved", 1)]
    assert [its["status"] for its in deployment.incidents()] == ["closed"]


def test_with_nothing_set_a_storm_and_a_fault_amid_it_each_wake_once_and_history_does_not(
    deployment, tmp_path
):
    release = render("full")
    rules = json.dumps(release.one("PrometheusRule")["spec"]).replace("offset 2m", "offset 2s")
    storm, lone, old = dict.fromkeys(range(25), range(1000, 1200)), range(1100, 1200), range(700, 760)
    events = plant(28, 1400, storm | {26: lone, 27: old})
    deployment.create_input(2)
    deployment.send(events[: 28 * 950])

    def sent(status):
        return [its["alerts"][0] for its in monitoring.notifications_of(release) if its["status"] == status]

    with Monitoring(tmp_path, [json.loads(rules)]) as monitoring:
        worker = deployment.start().wait_until_ready()
        monitoring.scrape(release, worker)
        worker.wait_for(lambda: [its for its in deployment.incidents() if its["closed"]], "the history")
        deployment.send(events[28 * 950 : 28 * 1050])
        monitoring.wait_for(lambda: sent("firing"), "the storm")
        deployment.send(events[28 * 1050 : 28 * 1150])
        monitoring.wait_for(lambda: sent("firing")[1:], "the fault amid it")
        deployment.send(events[28 * 1150 :])
        monitoring.wait_for(lambda: sent("resolved")[1:], "both ends")
        time.sleep(3)
    first, second = (alert["annotations"]["summary"] for alert in sent("firing"))
    assert first.startswith("25 keys named pump-* changed together: flow rose in all")
    assert second.startswith("pump-26: flow rose")
    assert len(sent("resolved")) == 2
    assert [(its["key_count"], its["paged"]) for its in deployment.incidents()] == [
        (1, False),
        (25, True),
        (1, True),
    ]


def test_a_feed_that_stops_in_an_expected_period_wakes_nobody(deployment, tmp_path):
    """The rules' waits are cut to seconds. A second feed, which stops unexpectedly, shows that they fire."""
    releases = [render("full", namespace=name) for name in ("closed", "broken")]
    specs = [json.dumps(release.one("PrometheusRule")["spec"]) for release in releases]
    rules = [
        json.loads(re.sub(r'"for": "\w+"', '"for": "5s"', spec).replace("[5m]", "[5s]")) for spec in specs
    ]
    now, other = int(time.time()), deployment.sibling(1)
    closing = [datetime.fromtimestamp(now + ahead, UTC).isoformat() for ahead in (0, 3600)]
    events = [(key, value | {"ts": now - 50 + n // 2}) for n, (key, value) in enumerate(plant(2, 50, {}))]
    deployment.create_input(1)
    with Monitoring(tmp_path, rules) as monitoring:
        for release, its, expect in zip(
            releases, (deployment, other), (["/".join(closing)], []), strict=True
        ):
            its.send(events)
            worker = its.start(min_silence=1, expect=expect).wait_until_ready()
            worker.wait_for(lambda w=worker: w.metric("chasm_keys") == 2, "both keys")
            monitoring.scrape(release, worker)

        def fired(release):
            alerts = monitoring.query(
                f'count_over_time(ALERTS{{job="{release.job}", alertstate="firing"}}[1h])'
            )
            return {its["metric"]["alertname"] for its in alerts if "Silent" in its["metric"]["alertname"]}

        monitoring.wait_for(lambda: "ChasmFeedSilent" in fired(releases[1]), "the unexpected silence")
        time.sleep(3)
        assert not fired(releases[0])
