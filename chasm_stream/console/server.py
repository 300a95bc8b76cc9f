"""The console's web server, and who may use it."""

import hmac
import ipaddress
import logging
import socket
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from threading import Event, Thread
from typing import Any
from urllib.parse import urlsplit

from flask import Flask, Response, abort, request
from waitress import create_server, wasyncore  # type: ignore[attr-defined]
from werkzeug.datastructures import WWWAuthenticate
from werkzeug.exceptions import HTTPException, Unauthorized

from chasm_stream.console import pages
from chasm_stream.console.fleet.views import frame, front_page, incident_list
from chasm_stream.console.views import MOST_READERS, Views
from chasm_stream.console.watch import Watch
from chasm_stream.detector.bank import compile_kernels
from chasm_stream.errors import ChasmError
from chasm_stream.settings.loading import Settings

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
    is_public: bool = False  # something else guards it, or nothing need


@dataclass(frozen=True)
class Console:
    url: str
    watch: Watch

    def check(self) -> None:
        """Raise what has stopped the console from following its topics, if anything has."""
        if self.watch.failure:
            raise self.watch.failure


@contextmanager
def serving(settings: Settings, access: Access) -> Iterator[Console]:
    """Serve from threads. /readyz passes once the alarms are read and the detector is compiled."""
    if not (access.password or access.is_public or _is_loopback(access.host)):
        raise ChasmError(
            f"On {access.host}, others could read your keys and readings. "
            "Give --password-file, or --no-password if something else guards the console."
        )
    # A queue of requests is how the work is bounded, and no news.
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    with closing(_listen(access)) as listener, Watch(settings) as watch:
        compiled = Event()
        with _answering(_application(watch, access, compiled), listener):
            compile_kernels(settings.detector)
            compiled.set()
            host = f"[{access.host}]" if ":" in access.host else access.host
            yield Console(f"http://{host}:{listener.getsockname()[1]}/", watch)


def _application(watch: Watch, access: Access, compiled: Event) -> Flask:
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
        passes = request.path == "/healthz" or (compiled.is_set() and watch.is_ready)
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
        page = pages.page("failed.html", title=error.name, reason=error.description, **frame(watch))
        return page, error.code or 500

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


@contextmanager
def _answering(application: Flask, listener: socket.socket) -> Iterator[None]:
    channels: dict[int, Any] = {}
    limits = {"threads": MOST_READERS + 3, "channel_timeout": 30, "max_request_body_size": 1024}
    server = create_server(application, channels, sockets=[listener], ident="chasm-stream", **limits)
    stop = Event()

    def run() -> None:
        while not stop.is_set():
            wasyncore.loop(0.1, True, channels, count=1)

    thread = Thread(target=run, name="console", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        stop.set()
        thread.join()
        wasyncore.close_all(channels)
