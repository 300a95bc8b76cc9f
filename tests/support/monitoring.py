"""Real Prometheus and Alertmanager on loopback, and the webhook that they page."""

import json
import subprocess
import threading
import urllib.error
import urllib.parse
import urllib.request
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import yaml

from tests.support.components import ROOT, conda_environment, require
from tests.support.waiting import free_port, wait_until

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def promtool(*arguments, text=None):
    command = [require("promtool", "prometheus"), *arguments]
    done = subprocess.run(command, input=text, capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def prometheus_for_kubernetes():
    """Debian's is built without Kubernetes' service discovery."""
    return conda_environment("prometheus", "prometheus") / "bin" / "prometheus"


class Monitoring:
    """It has these rule files' rules and deploy/alertmanager.yaml's routes, with shorter waits."""

    def __init__(self, folder, rule_files, kubernetes_jobs=()):
        self.folder, self._rule_files, self._kubernetes_jobs = folder, rule_files, kubernetes_jobs
        self.notifications, self._targets, self._processes = [], [], {}
        self._port, self._alertmanager = free_port(), f"127.0.0.1:{free_port()}"

    def __enter__(self):
        with ExitStack() as self._cleanup:
            self._start_alertmanager(self._start_webhook())
            self._start_prometheus()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def scrape(self, release, worker):
        self._targets.append({"targets": [f"127.0.0.1:{worker.port}"], "labels": {"job": release.job}})
        self._write("targets.new", self._targets).rename(self.folder / "targets.json")

    def post_alerts(self, alerts):
        """As Prometheus would."""
        url, headers = f"http://{self._alertmanager}/api/v2/alerts", {"Content-Type": "application/json"}
        request = urllib.request.Request(url, json.dumps(alerts).encode(), headers)
        self.wait_for(lambda: _DIRECT.open(request, timeout=60).close() or True, "Alertmanager to listen")

    def api(self, path, **parameters):
        url = f"http://127.0.0.1:{self._port}/api/v1/{path}?{urllib.parse.urlencode(parameters, True)}"
        try:
            with _DIRECT.open(url, timeout=60) as response:
                return json.load(response)["data"]
        except urllib.error.HTTPError as error:
            with error:
                raise OSError(f"{parameters}: {error.read().decode()}") from None

    def query(self, expression):
        return self.api("query", query=expression)["result"]

    def wait_for(self, condition, what):
        def holds():
            for name, process in self._processes.items():
                assert process.poll() is None, (self.folder / f"{name}.log").read_text()
            try:
                return condition()
            except OSError:
                return None

        return wait_until(holds, what)

    def notifications_of(self, release):
        return [page for page in self.notifications if page["groupLabels"].get("job") == release.job]

    def first_page(self, release):
        return self.wait_for(lambda: self.notifications_of(release), f"a page about {release.job}")[0]

    def _start_webhook(self):
        notifications = self.notifications

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                notifications.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
                self.send_response(200)
                self.end_headers()

        server = self._cleanup.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        self._cleanup.callback(server.shutdown)
        return f"http://127.0.0.1:{server.server_port}"

    def _start_alertmanager(self, webhook):
        config = yaml.safe_load((ROOT / "deploy" / "alertmanager.yaml").read_text())
        for receiver in config["receivers"]:
            receiver["webhook_configs"] = [hook | {"url": webhook} for hook in receiver["webhook_configs"]]
        for route in config["route"]["routes"]:
            route |= {"group_wait": "2s", "group_interval": "2s"}
        self._start(
            require("prometheus-alertmanager", "prometheus-alertmanager"),
            f"--config.file={self._write('alertmanager.json', config)}",
            f"--storage.path={self.folder / 'alerts'}",
            f"--web.listen-address={self._alertmanager}",
            "--cluster.listen-address=",
        )

    def _start_prometheus(self):
        for number, rule_file in enumerate(self._rule_files):
            groups = [group | {"interval": "1s"} for group in rule_file["groups"]]
            self._write(f"rules-{number}.json", {"groups": groups})
        discovery = {"files": [str(self._write("targets.json", []))], "refresh_interval": "1s"}
        config = {
            "global": {"scrape_interval": "1s"},
            "rule_files": ["rules-*.json"],
            "alerting": {"alertmanagers": [{"static_configs": [{"targets": [self._alertmanager]}]}]},
            "scrape_configs": [
                {"job_name": "workers", "file_sd_configs": [discovery]},
                *self._kubernetes_jobs,
            ],
        }
        self._start(
            prometheus_for_kubernetes() if self._kubernetes_jobs else require("prometheus", "prometheus"),
            f"--config.file={self._write('prometheus.json', config)}",
            f"--storage.tsdb.path={self.folder / 'samples'}",
            f"--web.listen-address=127.0.0.1:{self._port}",
            "--rules.alert.resend-delay=1s",
        )

    def _start(self, program, *arguments):
        with (self.folder / f"{program.name}.log").open("wb") as log:
            process = subprocess.Popen([program, *arguments], stdout=log, stderr=log)
        self._processes[program.name] = process
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)

    def _write(self, name, content):
        (self.folder / name).write_text(json.dumps(content))
        return self.folder / name
