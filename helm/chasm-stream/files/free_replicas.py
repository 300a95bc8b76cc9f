"""Leave a Deployment's `.spec.replicas` as it is, but with no owner: free_replicas.py NAMESPACE NAME

Server-side apply refuses to change a field that another owns, and resets one that it owns and leaves out.
"""

import json
import os
import ssl
import sys
from http import HTTPStatus
from http.client import HTTPSConnection
from pathlib import Path
from typing import Any

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
ATTEMPTS = 10


def call(method: str, path: str, body: object = None) -> tuple[int, Any]:
    host, port = os.environ["KUBERNETES_SERVICE_HOST"], int(os.environ["KUBERNETES_SERVICE_PORT"])
    trust = ssl.create_default_context(cafile=ACCOUNT / "ca.crt")
    headers = {
        "Authorization": f"Bearer {(ACCOUNT / 'token').read_text()}",
        "Content-Type": "application/merge-patch+json",
    }
    connection = HTTPSConnection(host, port, timeout=30, context=trust)
    connection.request(method, path, body and json.dumps(body), headers)
    response = connection.getresponse()
    answer = json.load(response)
    if response.status not in (HTTPStatus.OK, HTTPStatus.CONFLICT):
        sys.exit(f"Can't {method} {path}: {answer.get('message')}")
    return response.status, answer


def without_replicas(owners: list[dict[str, Any]]) -> list[dict[str, Any]]:
    for owner in owners:
        spec = owner["fieldsV1"].get("f:spec", {})
        if spec.pop("f:replicas", None) is not None and not spec:
            del owner["fieldsV1"]["f:spec"]
    return [owner for owner in owners if owner["fieldsV1"]]


def main(namespace: str, name: str) -> None:
    path = f"/apis/apps/v1/namespaces/{namespace}/deployments/{name}"
    for _ in range(ATTEMPTS):
        metadata = call("GET", path)[1]["metadata"]
        owners = without_replicas(metadata.get("managedFields", []))
        patch = {"metadata": {"resourceVersion": metadata["resourceVersion"], "managedFields": owners}}
        if call("PATCH", path, patch)[0] == HTTPStatus.OK:
            return
    sys.exit(f"{name} kept changing. Try again.")


if __name__ == "__main__":
    main(*sys.argv[1:])
