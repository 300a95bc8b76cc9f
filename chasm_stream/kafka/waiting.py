"""Waiting for Kafka: alive all the while, but not past a shutdown or a refusal."""

import math
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from confluent_kafka import KafkaError, KafkaException

from chasm_stream.errors import ChasmError
from chasm_stream.kafka.clients import error_of
from chasm_stream.telemetry.health import Health
from chasm_stream.telemetry.logs import Throttle

Result = TypeVar("Result")

CALL_TIMEOUT = 2.0
ACL_ADVICE = "Grant the ACLs listed in docs/security.md."
_SIZE_ADVICE = "Raise the topic's max.message.bytes."
_SIGN_IN_ERRORS = (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED)
# librdkafka gives one code to refused credentials, to a token that it could not fetch, to a broker that went
# away in mid-handshake, and to a new token for another principal, which a new connection may use.
_NO_TOKEN = "Failed to acquire SASL OAUTHBEARER token"
_TOKEN_DENIED = re.compile(r"invalid_(client|grant|scope)|unauthorized_client|access_denied")  # RFC 6749
_NO_VERDICT = re.compile(
    "Broker transport failure|Timed out|Disconnected|no token|token is available|Too many connects"
    "|Cannot change principals"
)
_SIGN_IN_GRACE = 30.0
_ADVICE = {
    **dict.fromkeys(_SIGN_IN_ERRORS, "Check the SASL mechanism, user name and password."),
    KafkaError.TOPIC_AUTHORIZATION_FAILED: ACL_ADVICE,
    KafkaError.GROUP_AUTHORIZATION_FAILED: ACL_ADVICE,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: ACL_ADVICE,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: ACL_ADVICE,
    KafkaError._UNSUPPORTED_FEATURE: "For a broker without transactions, set --delivery at-least-once.",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "Lower transaction.timeout.ms.",
    KafkaError.INVALID_SESSION_TIMEOUT: "Set session.timeout.ms within the broker's limits.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Another program uses this group: choose another --group-id.",
    KafkaError.FENCED_INSTANCE_ID: "Give each worker its own group.instance.id.",
    KafkaError.MSG_SIZE_TOO_LARGE: _SIZE_ADVICE,
    KafkaError.RECORD_LIST_TOO_LARGE: _SIZE_ADVICE,
    KafkaError.INVALID_RECORD: "The alarm and dead-letter topics must accept any key and value.",
}


class GaveUp(Exception):
    """Time ran out while Kafka was not answering."""


def refusal(error: KafkaError) -> ChasmError | None:
    """The message for an error that no amount of waiting will cure."""
    advice = _ADVICE.get(error.code())
    # Under TLS 1.3 a refused client certificate arrives after the handshake, as a transport error.
    if error.code() in (KafkaError._SSL, KafkaError._TRANSPORT) and "certificate" in error.str():
        advice = "Check ssl.ca.location, and for mutual TLS ssl.certificate.location and ssl.key.location."
    if error.code() in _SIGN_IN_ERRORS and _NO_TOKEN in error.str():
        advice = (
            "Check the OAuth client's id, secret and scope." if _TOKEN_DENIED.search(error.str()) else None
        )
    elif error.code() in _SIGN_IN_ERRORS and _NO_VERDICT.search(error.str()):
        advice = None
    return ChasmError(f"Kafka refused: {error.str().rstrip('.')}. {advice}") if advice else None


def in_background(name: str, call: Callable[[], Result]) -> Future[Result]:
    """This uses no executor, whose threads would keep the process alive if a call never returned."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as exception:
            outcome.set_exception(exception)
        finally:
            if not outcome.done():  # or its waiter would hang
                outcome.set_exception(RuntimeError(f"The thread {name!r} ended abruptly."))

    threading.Thread(target=run, name=name, daemon=True).start()
    return outcome


class Patience:
    def __init__(self, health: Health, timeout: float = math.inf, time_to_stop: float = 0) -> None:
        self._health, self._time_to_stop = health, time_to_stop
        self._denied_since = self._denied_at = -math.inf
        self._throttle = Throttle()
        self._refusal: ChasmError | None = None
        self._give_up_at = time.monotonic() + timeout
        self.stopping = False
        # The refusal that the worker is stopping for, after it has tried to hand its partitions over.
        self.stopped_by: ChasmError | None = None
        # With nothing to save, a shutdown need not wait for Kafka at all.
        self.holds_state = False
        self.last_problem = ""

    def stop(self, within: float) -> None:
        """Safe to call from a signal handler or another thread."""
        if not self.stopping:
            self._give_up_at, self.stopping = time.monotonic() + within, True

    def on_client_error(self, error: KafkaError) -> None:
        self._judge(error)
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self.last_problem = error.str()
        if not self._refusal:
            self._throttle.warning("kafka_error", error.str(), reason=error.name())

    def beat(self, allowance: float = 0.0) -> None:
        self._health.beat(allowance)
        if self._refusal:
            raise self._refusal

    def setback(self, doing: str, error: KafkaError | None = None) -> None:
        """Note that Kafka did not answer in time. The caller tries again."""
        if error is not None:
            self._judge(error)
        self._wait(f"Kafka to {doing}", doing)
        cause = error.str() if error is not None else "no answer"
        self._throttle.warning("kafka_waiting", f"Waiting for Kafka to {doing}.", reason=doing, cause=cause)

    def registry_setback(self, cause: str) -> None:
        self.last_problem = cause
        self._wait("the schema registry", "get its messages decoded")
        self._throttle.warning("registry_unavailable", f"Paused until the registry answers: {cause}")

    def _judge(self, error: KafkaError) -> None:
        if not (verdict := refusal(error)):
            return
        if not (self.holds_state and error.code() in _SIGN_IN_ERRORS):
            self._refusal = self._refusal or verdict
            return
        # The client fetches its own tokens. If one has run out meanwhile, a restart would get none either.
        if "invalid_token" in error.str():
            return
        # These credentials have worked, and a broker that has just started can refuse good ones for a moment.
        now = time.monotonic()
        if now - self._denied_at > _SIGN_IN_GRACE:
            self._denied_since = now
        self._denied_at = now
        if now - self._denied_since > _SIGN_IN_GRACE and not self.stopping:
            self.stopped_by = verdict
            self.stop(self._time_to_stop)

    def _wait(self, awaited: str, doing: str) -> None:
        self.beat()
        if time.monotonic() > self._give_up_at or (self.stopping and not self.holds_state):
            raise GaveUp(doing)
        self._health.not_ready = f"waiting for {awaited}"

    def insist(
        self, doing: str, call: Callable[[], Result], retry: Callable[[KafkaError], bool] = lambda _: True
    ) -> Result:
        while True:
            try:
                return call()
            except KafkaException as exception:
                if not retry(error := error_of(exception)):
                    raise
                self.setback(doing, error)
                time.sleep(0.1)

    def supervise(self, doing: str, call: Callable[[], None], limit: float) -> None:
        """Make a call that may never return. Past the limit it is abandoned, and so must its client be."""
        outcome = in_background(doing, call)
        deadline = time.monotonic() + limit
        while not wait([outcome], CALL_TIMEOUT).done:
            if time.monotonic() > deadline:
                raise KafkaException(
                    KafkaError(KafkaError._TIMED_OUT, f"Kafka did not {doing} in {limit:g} s")
                )
            self.setback(doing)
        outcome.result()
