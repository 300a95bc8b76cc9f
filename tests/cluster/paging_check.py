"""From a fault to its readings, through the docs' scrape job and rules, Alertmanager and the console."""

from urllib.parse import urlsplit

import yaml

from tests.cluster.plant import Plant
from tests.support import manual
from tests.support.console import readings_in, request
from tests.support.monitoring import Monitoring
from tests.support.waiting import free_port


def through_proxy(namespace, port):
    """The docs' job, for a Prometheus outside the cluster: the API server passes its scrapes on."""
    (job,) = yaml.safe_load(manual.block("scrape_configs").replace("plant", namespace.name))["scrape_configs"]
    job["kubernetes_sd_configs"][0]["api_server"] = f"http://127.0.0.1:{port}"
    job["relabel_configs"] += [
        {
            "source_labels": ["__meta_kubernetes_pod_name", "__meta_kubernetes_pod_container_port_number"],
            "separator": ":",
            "target_label": "__metrics_path__",
            "replacement": f"/api/v1/namespaces/{namespace.name}/pods/$1/proxy/metrics",
        },
        {"target_label": "__address__", "replacement": f"127.0.0.1:{port}"},
    ]
    return job | {"scrape_interval": "3s"}


def test_a_page_reaches_a_webhook_with_a_console_link_that_opens(new_release, namespace, tmp_path):
    release, proxy_port, console_port = new_release(), free_port(), free_port()
    namespace.kubectl("create", "secret", "generic", "console", "--from-literal=password=sesame")
    plant = Plant(release.topics)
    plant.advance(1500)
    console = {"enabled": True, "passwordSecret": "console", "url": f"http://127.0.0.1:{console_port}"}
    release.apply({"console": console})
    release.run(manual.block("chasm-rules.yaml"))
    rules = yaml.safe_load((release.folder / "chasm-rules.yaml").read_text())
    for suffix in ("", "-console"):
        release.settle(suffix)
    with (
        namespace.serving("proxy", f"--port={proxy_port}"),
        namespace.serving("port-forward", "service/chasm-pumps-console", f"{console_port}:9465"),
        Monitoring(tmp_path, [rules], [through_proxy(namespace, proxy_port)]) as monitoring,
    ):
        monitoring.wait_for(lambda: len(monitoring.query("chasm_ready == 1")) == 2, "scrapes of both workers")
        assert {series["metric"]["instance"] for series in monitoring.query("up")} == release.ready_pods()
        plant.break_pump()
        plant.advance(300)
        (alert,) = monitoring.first_page(release)["alerts"]
        assert alert["labels"]["alertname"] == "ChasmIncident"
        assert alert["annotations"]["summary"].startswith("pump-00: flow rose")

        link = urlsplit(alert["annotations"]["console_url"])
        assert request(link.port, link.path).status == 401
        (page,) = (alarm for alarm in release.topics.alarms() if alarm["severity"] == "critical")
        target = f"alarms/{page['id']}"
        assert target in request(link.port, link.path, password="sesame").text
        flow = readings_in(request(link.port, f"/{target}", password="sesame").text)[0]["flow"]
        assert flow[0] < 50 < flow[-1]
