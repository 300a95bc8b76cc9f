"""A stand-in for the read calls of Confluent's schema registry, with its errors and contexts, on loopback."""

import io
import json
import re
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit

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
    """Set `failure` to an HTTP status to have every request fail with it, or to "hang up".

    It may also be a function from a request's path to one of those, or to None for the usual answer.
    """

    def __init__(self):
        self.schemas, self.requests, self.failure = [], [], None
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                registry.requests.append((self.path, self.headers["Authorization"]))
                failure = registry.failure(self.path) if callable(registry.failure) else registry.failure
                if failure == "hang up":
                    return
                status, answer = _error(failure, "no") if failure else registry._answer(urlsplit(self.path))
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

    def add(self, schema_id, schema, subject="s", serialized=None, **more):
        """Returns the schema's GUID. A subject in a context is written `:.context:subject`."""
        guid = str(uuid.uuid4())
        text = schema if more.get("schemaType") == "PROTOBUF" else json.dumps(schema)
        version = 1 + sum(known["subject"] == subject for known in self.schemas)
        entry = {"id": schema_id, "guid": guid, "subject": subject, "version": version, "schema": text}
        self.schemas.append(entry | {"serialized": serialized or text} | more)
        return guid

    def _answer(self, url):
        path, query = unquote(url.path), dict(parse_qsl(url.query))
        if match := re.fullmatch(r"/subjects/(.+)/versions/(-?\d+|latest)", path):
            if match[2] != "latest" and int(match[2]) < 1:
                return _error(42202, f"The specified version '{match[2]}' is not a valid version id.")
            if not (versions := [known for known in self.schemas if known["subject"] == match[1]]):
                return _error(40401, f"Subject '{match[1]}' not found.")
            number = len(versions) if match[2] == "latest" else int(match[2])
            if not (found := [known for known in versions if known["version"] == number]):
                return _error(40402, f"Version {match[2]} not found.")
        elif match := re.fullmatch(r"/schemas/guids/([-\w]+)", path):
            found = [known for known in self.schemas if known["guid"] == match[1]]
        elif (match := re.fullmatch(r"/schemas/ids/(\d+)(/versions)?", path)) and int(match[1]) < 2**31:
            found = self._by_id(int(match[1]), query.get("subject"))
        else:
            return _error(404, "HTTP 404 Not Found")
        if not found:
            return _error(40403, f"Schema {match[1]} not found")
        answer = dict(found[0])
        serialized = answer.pop("serialized")
        if path.endswith("/versions"):
            return 200, [{"subject": answer["subject"], "version": answer["version"]}]
        return 200, answer | {"schema": serialized} if query.get("format") == "serialized" else answer

    def _by_id(self, schema_id, subject):
        """In the subject, then in that subject of another context, then anywhere in the default context."""
        same = [known for known in self.schemas if known["id"] == schema_id]
        return [
            *(known for known in same if known["subject"] == subject),
            *(known for known in same if re.sub(r"^:\.[^:]*:", "", known["subject"]) == subject),
            *(known for known in same if not known["subject"].startswith(":.")),
        ]


def _error(code, message):
    return int(str(code)[:3]), {"error_code": code, "message": message}
