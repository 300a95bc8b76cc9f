"""/metrics, /healthz and /readyz."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler

from chasm_stream.errors import ChasmError
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.settings import TelemetrySettings


@contextmanager
def serving(settings: TelemetrySettings, metrics: CollectorRegistry, health: Health) -> Iterator[int]:
    """Serve from a thread, and give the port."""

    class Handler(MetricsHandler):
        registry = metrics
        timeout = 30

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            with suppress(ConnectionError):
                if path == "/metrics":
                    super().do_GET()
                elif path in ("/healthz", "/readyz"):
                    problem = health.not_alive() if path == "/healthz" else health.not_ready
                    self._answer(503 if problem else 200, problem or "ok")
                else:
                    self._answer(404, "try /metrics, /healthz or /readyz")

        def _answer(self, status: int, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

        def log_message(self, format: str, *args: Any) -> None:
            """Probes would fill the log."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in settings.metrics_host else socket.AF_INET

    try:
        server = Server((settings.metrics_host, settings.metrics_port), Handler)
    except OSError as error:
        raise ChasmError(
            f"Can't serve metrics on {settings.metrics_host}:{settings.metrics_port}: {error.strerror}. "
            "Choose another with --metrics-port or --metrics-host."
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.1,), name="metrics", daemon=True).start()
    try:
        yield server.server_port
    finally:
        server.shutdown()
        server.server_close()
