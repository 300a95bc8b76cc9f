"""Stand-ins on loopback for what hosted services put around Kafka."""

import base64
import hashlib
import hmac
import json
import socket
import struct
import threading
import time
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import StreamRequestHandler, ThreadingTCPServer
from urllib.parse import parse_qsl, quote, urlsplit

_SASL_HANDSHAKE, _CREATE_TOPICS, _SASL_AUTHENTICATE = 17, 19, 36
_SASL_AUTHENTICATION_FAILED = 58


@contextmanager
def serving(server):
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


def _encoded(text):
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


class _Handler(BaseHTTPRequestHandler):
    def answer(self, status, content_type, body):
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class TokenEndpoint(ThreadingHTTPServer):
    """Gives unsigned tokens, which Kafka's default validator takes. `failure` is a status and an error.

    librdkafka renews a token at four fifths of its life, so one that outlasts 50 s of retries would keep a
    test waiting for minutes. Tokens therefore name two expiries: the client reads the first, and the broker
    the last, which is `margin` seconds later.
    """

    def __init__(self, lifetime, margin=0):
        super().__init__(("127.0.0.1", 0), _TokenHandler)
        self.url = f"http://127.0.0.1:{self.server_port}/token"
        self.lifetime, self.margin, self.failure, self.subject = lifetime, margin, None, "trusted"


class _TokenHandler(_Handler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        now = int(time.time())
        end = now + self.server.lifetime
        times = f'"iat": {now}, "exp": {end}, "exp": {end + self.server.margin}'
        claims = f'{{"sub": "{self.server.subject}", {times}}}'
        status, error = self.server.failure or (200, None)
        token = f"{_encoded(json.dumps({'alg': 'none'}))}.{_encoded(claims)}."
        body = json.dumps({"error": error} if error else {"access_token": token}).encode()
        self.answer(status, "application/json", body)


class SecurityTokenService(ThreadingHTTPServer):
    """Lets anyone assume any role, and notes the names of the sessions."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _RoleHandler)
        self.url, self.session_names = f"http://127.0.0.1:{self.server_port}", []


class _RoleHandler(_Handler):
    def do_POST(self):
        asked = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        self.server.session_names.append(asked["RoleSessionName"])
        fields = dict.fromkeys(["AccessKeyId", "SecretAccessKey", "SessionToken"], "made-up")
        fields["Expiration"] = "2100-01-01T00:00:00Z"
        body = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
        for element in "Credentials", f"{asked['Action']}Result", f"{asked['Action']}Response":
            body = f"<{element}>{body}</{element}>"
        self.answer(200, "text/xml", body.encode())


class Gateway(ThreadingTCPServer):
    """Stands before a broker, as MSK Serverless would: it checks IAM tokens and refuses a topic setting."""

    allow_reuse_address = True

    def __init__(self, port, broker_port, region, secret, refused):
        super().__init__(("127.0.0.1", port), _GatewayHandler)
        self.broker_port, self.region, self.secret, self.refused = broker_port, region, secret, refused

    def accepts(self, token):
        """Whether it is a URL for kafka-cluster:Connect, signed with Signature Version 4."""
        url = urlsplit(base64.urlsafe_b64decode(token + b"===").decode())
        query = dict(parse_qsl(url.query))
        signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
        scope = [query["X-Amz-Date"][:8], self.region, "kafka-cluster", "aws4_request"]
        pairs = "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted(query.items()))
        request = f"GET\n/\n{pairs}\nhost:{url.hostname}\n\nhost\n{hashlib.sha256().hexdigest()}"
        lines = [
            "AWS4-HMAC-SHA256",
            query["X-Amz-Date"],
            "/".join(scope),
            hashlib.sha256(request.encode()).hexdigest(),
        ]
        key = f"AWS4{self.secret}".encode()
        for part in (*scope, "\n".join(lines)):
            key = hmac.digest(key, part.encode(), "sha256")
        return query["Action"] == "kafka-cluster:Connect" and key.hex() == signature


class _GatewayHandler(StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker:
            threading.Thread(target=self._pass_answers, args=(broker,), daemon=True).start()
            while size := self.rfile.read(4):
                request = self.rfile.read(int.from_bytes(size))
                api, version = struct.unpack_from(">hh", request)
                if api == _SASL_HANDSHAKE:
                    self._answer(request, struct.pack(">hih", 0, 1, 11) + b"OAUTHBEARER")
                elif api == _SASL_AUTHENTICATE:
                    is_good = self.server.accepts(request.partition(b"auth=Bearer ")[2].partition(b"\1")[0])
                    code, text = (0, b"") if is_good else (_SASL_AUTHENTICATION_FAILED, b"Access denied")
                    self._answer(
                        request, struct.pack(">hh", code, len(text)) + text + bytes(12 if version else 4)
                    )
                else:
                    if api == _CREATE_TOPICS:
                        # The broker refuses a name that it doesn't know, as INVALID_CONFIG.
                        request = request.replace(self.server.refused, self.server.refused.upper())
                    broker.sendall(size + request)
            broker.shutdown(socket.SHUT_RDWR)

    def _answer(self, request, body):
        self.connection.sendall((len(body) + 4).to_bytes(4) + request[4:8] + body)

    def _pass_answers(self, broker):
        with suppress(OSError):
            while data := broker.recv(1 << 16):
                self.connection.sendall(data)
