"""`notify`, between real Kafka and webhooks on loopback."""

import json
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from click.testing import CliRunner

from chasm_stream.cli.main import main
from tests.console.support import incident
from tests.support.components import ROOT
from tests.support.incidents import plant
from tests.support.waiting import wait_until
from tests.support.worker_process import WorkerProcess

SECRET = "s3cr3t-t0ken"


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.messages, self.refusals, self.status = [], 0, 200
        self.url = f"json://user:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}"

    def heard(self):
        """Whether each message was a page or an end, and its incident's id."""
        return [(its["type"], its["message"].rpartition("/")[2]) for its in self.messages]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        message, status = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server.status
        self.server.messages += [message] * (status == 200)
        self.server.refusals += status != 200
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Notifier(WorkerProcess):
    def __init__(self, deployment, *options):
        self.log = deployment.folder / f"notify-{time.monotonic_ns()}.log"
        command = [sys.executable, "-m", "chasm_stream", "notify", "--config", deployment.config_file()]
        with self.log.open("wb") as output:
            self.process = subprocess.Popen([*command, *options], stdout=output, stderr=output, cwd=ROOT)
        deployment.workers.append(self)


@pytest.fixture
def webhook():
    def start():
        server = cleanup.enter_context(Webhook())
        threading.Thread(target=server.serve_forever, daemon=True).start()
        cleanup.callback(server.shutdown)
        return server

    with ExitStack() as cleanup:
        yield start


def write(deployment, *records):
    deployment.send([(record["id"], record) for record in records], deployment.incident_topic)


def test_a_workers_incident_is_sent_with_its_sentence_and_link_and_so_is_its_end(deployment, webhook):
    hook, events = webhook(), plant(3, 900, {1: range(700, 760)})
    notifier = Notifier(deployment, "--to", hook.url, "--console-url", "https://chasm.example.com/")
    notifier.wait_for_event("notify_ready")
    deployment.create_input(1)
    deployment.start().wait_until_ready()
    deployment.send(events[: 3 * 730])
    (page,) = notifier.wait_for(lambda: hook.messages, "the page")
    record = deployment.incident_records()[0]
    assert page["message"] == f"{record['summary']}\nhttps://chasm.example.com/incidents/{record['id']}"
    deployment.send(events[3 * 730 :])
    notifier.wait_for(lambda: hook.messages[1:], "its end")
    notifier.stop()
    assert hook.heard() == [("failure", record["id"]), ("success", record["id"])]
    assert hook.messages[1]["message"].startswith("Ended: 1 recovered. It was: pump-1: flow rose")


def test_none_is_lost_to_a_kill_or_a_failing_receiver_which_holds_up_no_other(deployment, webhook):
    sound, failing = webhook(), webhook()
    failing.status = 503
    ids = [incident(number)["id"] for number in range(5)]
    deployment.kafka.create_topic(deployment.incident_topic, 1)
    write(deployment, incident(0), incident(1), incident(0, is_closed=True))
    (deployment.folder / "urls").write_text(f"# the second\n{sound.url}\n\n")
    options = "--to", failing.url, "--to-file", deployment.folder / "urls"

    first = Notifier(deployment, *options)
    first.wait_for(lambda: sound.messages and failing.refusals, "the incident that is open")
    write(deployment, incident(1, key_count=2), incident(2, paged=False), incident(3, is_closed=True))
    deployment.send([("stray", b"hello")], deployment.incident_topic)
    first.wait_for(lambda: len(sound.messages) == 3 and failing.refusals > 2, "the next")
    first.kill()

    write(deployment, incident(4), incident(4, is_closed=True), incident(1, is_closed=True), incident(2))
    second = Notifier(deployment, *options)
    second.wait_for(lambda: len(sound.messages) == 7, "what came meanwhile")
    failing.status = 200
    second.wait_for(lambda: len(failing.messages) == 7, "the receiver's return")
    second.stop()
    pages, ends = ([(sort, name) for name in ids] for sort in ("failure", "success"))
    assert (
        sound.heard()
        == failing.heard()
        == [pages[1], pages[3], ends[3], pages[4], ends[4], ends[1], pages[2]]
    )
    assert "HTTP status 503" in first.events("notify_failed")[0]["message"]
    groups = [its.group_id for its in deployment.kafka.admin.list_consumer_groups().result().valid]
    assert SECRET not in first.log.read_text() + second.log.read_text() + "".join(groups)


def test_it_follows_a_topic_that_is_made_anew(deployment, webhook):
    hook, topic = webhook(), deployment.incident_topic
    deployment.kafka.create_topic(topic, 1)
    write(deployment, incident(0))
    notifier = Notifier(deployment, "--to", hook.url)
    notifier.wait_for(lambda: hook.messages, "the first")
    deployment.kafka.delete_topic(topic)
    deployment.kafka.create_topic(topic, 1)
    fresh = deployment.sibling(1)
    fresh.send([("a", incident(1)), ("b", incident(2))], topic)
    wait_until(lambda: len(set(hook.heard())) == 3, "both new incidents")


def test_a_keys_name_stays_text(webhook):
    from chasm_stream.console.fleet.incident import Incident
    from chasm_stream.notify.address import Address

    hook, summary = webhook(), "<b>[a](b)</b> \x1b[2J @everyone <!channel> <@U123> ops@example.com"
    for form in ("text", "html", "markdown"):
        address = Address(f"{hook.url}?format={form}", 1, "events", "http://localhost:9465")
        assert address.send(Incident(**incident(0, summary=summary)), has_closed=False) is None
    text, html, markdown = (its["message"] for its in hook.messages)
    assert text.startswith("<b>[a](b)</b> ")
    assert "ops@example.com" in text
    assert not [part for part in ("\x1b", "@everyone", "!channel", "<@U") if part in text]
    assert "<b>" not in html
    assert "[a](b)" not in markdown


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "at least one address"),
        (["--to", f"nonsense://{SECRET}"], "Address 1 is not a valid"),
        (["--to", SECRET], "Address 1 is not a valid"),
        (["--to-file", "absent"], "can't read"),
    ],
)
def test_a_wrong_address_is_refused_without_being_shown(options, cause):
    done = CliRunner().invoke(main, ["notify", "--input-topic", "events", *options])
    assert done.exit_code
    assert cause in done.output
    assert SECRET not in done.output
