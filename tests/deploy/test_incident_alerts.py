"""From an incident to its two notifications, through real workers, Prometheus and Alertmanager."""

import json
import os
import re
import time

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
        pages = ("ChasmIncident", "ChasmChangeDetected", "ChasmAlarmStorm")
        return [
            its for its in monitoring.notifications_of(release) if its["groupLabels"]["alertname"] in pages
        ]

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
