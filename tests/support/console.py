"""The console as its own process, and what a page of it draws."""

import base64
import http.client
import json
import re
import subprocess
import sys

import numpy as np

from tests.support.components import ROOT
from tests.support.waiting import free_port
from tests.support.worker_process import WorkerProcess


class ConsoleProcess(WorkerProcess):
    """It has a worker's probes and logs."""

    def __init__(self, deployment, *options, port=None, **settings):
        self.port = port or free_port()
        self.url, self.log = f"http://127.0.0.1:{self.port}", deployment.folder / f"console-{self.port}.log"
        command = [sys.executable, "-m", "chasm_stream", "console", "--port", str(self.port), *options]
        with self.log.open("wb") as output:
            command += ["--config", deployment.config_file(**settings)]
            self.process = subprocess.Popen(command, stdout=output, stderr=output, cwd=ROOT)

    def wait_until_sure(self):
        """Until it has read its topics, and has seen that the workers keep up."""
        self.wait_until_ready()
        self.wait_for(lambda: 'doubt" role="status' not in self.get("/")[1], "it has no doubt")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


def request(port, path, method="GET", password=None, **headers):
    """The response, with its body as `text`. A redirect is not followed."""
    if password is not None:
        headers["Authorization"] = "Basic " + base64.b64encode(f"anyone:{password}".encode()).decode()
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def content_of(html):
    return json.loads(re.search(r'<script id="content"[^>]*>(.*?)</script>', html)[1])


def readings_in(html, further=()):
    """Each drawn channel's values by its name, and the times in seconds. `further` names later series."""
    key = content_of(html)["key"]
    (view,) = key["views"]
    assert view["stride"] == 1
    levels = np.frombuffer(base64.b64decode(view["levels"]), "<u2").reshape(len(view["least"]), -1)
    values = np.array(view["least"])[:, None] + levels * np.array(view["step"])[:, None]
    times = np.frombuffer(base64.b64decode(view["times"]), "<f8") / 1000
    return dict(zip([*key["channels"], *further], values, strict=False)), times
