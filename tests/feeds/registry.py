"""A stand-in for the two read calls of a schema registry's REST API, on loopback."""

import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

PUMP = {
    "type": "record",
    "name": "Reading",
    "fields": [
        {"name": "pump", "type": "string"},
        {"name": "read_at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "pressure", "type": "double"},
        {"name": "flow", "type": ["null", "double"]},
    ],
}


def framed(schema_id, body):
    return b"\0" + schema_id.to_bytes(4) + body


def avro(schema_id, schema, record):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, record)
    return framed(schema_id, body.getvalue())


class Registry:
    """Set `failure` to an HTTP status to have every request fail with it, or to "hang up"."""

    def __init__(self):
        self.answers, self.requests, self.failure = {}, [], None
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.requests.append((self.path, self.headers["Authorization"]))
                if registry.failure == "hang up":
                    return
                status, answer = registry._answer(self.path.partition("?")[0])
                body = json.dumps(answer).encode()
                self.send_response(status)
                self.send_header("Content-Length", str(len(body)))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def add(self, schema_id, schema, subject="s", **more):
        answer = {"id": schema_id, "subject": subject, "version": 1, "schema": json.dumps(schema), **more}
        self.answers[f"/schemas/ids/{schema_id}"] = self.answers[f"/subjects/{subject}/versions/1"] = answer

    def _answer(self, path):
        if self.failure:
            return self.failure, {"error_code": self.failure, "message": "no"}
        if path in self.answers:
            return 200, self.answers[path]
        return 404, {"error_code": 40403, "message": "Schema not found"}
