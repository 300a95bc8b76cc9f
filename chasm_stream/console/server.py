"""The console's web server, and who may use it."""

import hmac
import ipaddress
import logging
import math
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from threading import Thread
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request
from waitress import create_server  # type: ignore[attr-defined]
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import HTTPException, Unauthorized

from chasm_stream.console.fleet.views import front_page, incident_list, render
from chasm_stream.console.views import MOST_READERS, Views
from chasm_stream.console.watch import Watch
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.inspection import inspecting
from chasm_stream.settings.loading import Settings
from chasm_stream.telemetry import logs

_SERVER = {"threads": MOST_READERS + 3, "channel_timeout": 30, "max_request_body_size": 1024, "ident": None}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"
    port: int = 0
    password: str | None = None
    is_public: bool = False  # Something else guards it.


@contextmanager
def serving(settings: Settings, access: Access) -> Iterator[tuple[str, Watch]]:
    """Serve from threads, and give the address. The port stays taken until the process ends."""
    if not (access.password or access.is_public or _is_loopback(access.host)):
        raise ChasmError(
            f"On {access.host}, others could read your keys and readings. "
            "Give --password-file, or --no-password if something else guards the console."
        )
    # A queue of requests is how the work is bounded, so it needs no warning.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    listener = _listen(access)
    with inspecting(settings, math.inf) as inspection, (watch := Watch(inspection)).running():
        logs.configure_logs(settings.telemetry)
        server = create_server(_application(watch, access), sockets=[listener], **_SERVER)
        Thread(target=server.run, name="console", daemon=True).start()
        host = f"[{access.host}]" if ":" in access.host else access.host
        try:
            yield f"http://{host}:{listener.getsockname()[1]}/", watch
        finally:
            server.task_dispatcher.shutdown()


def _application(watch: Watch, access: Access) -> Flask:
    application, views = Flask(__name__, static_folder=None), Views(watch)
    application.get("/", endpoint="front")(partial(front_page, watch))
    application.get("/incidents", endpoint="incidents")(partial(incident_list, watch))
    application.get("/incidents/<incident_id>")(views.incident)
    application.get("/alarms/<alarm_id>")(views.alarm)
    application.get("/key")(views.key)
    application.get("/page")(views.page)

    @application.get("/healthz")
    @application.get("/readyz")
    def probe() -> Response:
        passes = request.path == "/healthz" or watch.is_ready
        return Response("ok\n" if passes else "starting\n", 200 if passes else 503, mimetype="text/plain")

    @application.before_request
    def admit() -> None:
        if request.endpoint != "probe":
            _admit(access)

    @application.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @application.errorhandler(404)
    @application.errorhandler(503)
    def failed(error: HTTPException) -> tuple[str, int]:
        return render(watch, "failed.html", title=error.name, reason=error.description), error.code or 500

    return application


def _admit(access: Access) -> None:
    if access.password:
        given = (request.authorization and request.authorization.password) or ""
        if not hmac.compare_digest(given.encode(), access.password.encode()):
            challenge = WWWAuthenticate("basic", {"realm": "chasm-stream", "charset": "UTF-8"})
            raise Unauthorized("Give the console's password, with any user name.", www_authenticate=challenge)
    elif not access.is_public:
        # Any web site can point a name of its own at 127.0.0.1, and then read what is served there.
        with suppress(ValueError):
            if _is_loopback(urlsplit(f"//{request.host}").hostname or ""):
                return
        abort(403, "To serve other names than localhost, give --password-file or --no-password.")


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _listen(access: Access) -> socket.socket:
    family = socket.AF_INET6 if ":" in access.host else socket.AF_INET
    try:
        return socket.create_server((access.host, access.port), family=family)
    except OSError as error:
        raise ChasmError(
            f"Can't listen on {access.host}:{access.port}: {error.strerror}. Give another --port or --host."
        ) from None
