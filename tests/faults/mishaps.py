"""What the network does to workers' requests. Each is a rule for `Network.ruled_by`."""

import random
import re
import threading
import time

from tests.support.network import Api

# In a transaction that holds an alarm, the request that each moment comes just before.
MOMENTS = {
    "between alarms and state": Api.PRODUCE,
    "before the offsets": Api.ADD_OFFSETS_TO_TXN,
    "before the end": Api.END_TXN,
}
# A worker's producers are left out, so that it can commit what it has wrongly restored.
MISLED = {
    "client.id": "chasm-misled",
    "producer.client.id": "chasm-stream",
    "topic.metadata.refresh.interval.ms": 1000,
}


class LateRequest:
    """Cuts the connection under one request, so that the client sends it again.

    The first copy arrives at this moment of a later transaction that holds an alarm.
    """

    def __init__(self, deployment, api, moment, only_aborts=False):
        self._deployment, self._api, self._moment, self._only_aborts = deployment, api, moment, only_aborts
        self._lock = threading.Lock()
        self._held, self._owner = None, None
        self._written = set()
        self.was_resent, self.has_arrived = threading.Event(), threading.Event()

    def __call__(self, request):
        owner = request.transactional_id(self._deployment.group)
        if owner is None or self._owner not in (None, owner) or self.has_arrived.is_set():
            return request.forward()
        with self._lock:
            if self._held is None:
                return self._await_victim(request, owner)
            if not self.was_resent.is_set():
                answer = request.forward()
                if request.api == Api.END_TXN:
                    self.was_resent.set()
                return answer
            return self._await_moment(request)

    def _await_victim(self, request, owner):
        if self._only_aborts and request.api == Api.TXN_OFFSET_COMMIT:
            # The broker refuses a member that it doesn't know, as after a rebalance.
            request.data = re.sub(rb"chasm-(?=\w+-[0-9a-f]{8}-)", b"spasm-", request.data)
        if request.api != self._api or (self._only_aborts and not request.is_abort):
            return request.forward()
        self._held, self._owner = request, owner
        return None

    def _await_moment(self, request):
        topics = {self._deployment.alarm_topic, self._deployment.state_topic}
        if request.api == Api.PRODUCE:
            self._written.update(filter(request.names, topics))
        if self._written == topics and request.api == MOMENTS[self._moment]:
            self._held.deliver()
            # For the markers that the request may cause.
            time.sleep(0.1)
            self.has_arrived.set()
        if request.api == Api.END_TXN:
            self._written.clear()
        return request.forward()


class Flaky:
    """Mistreats one in so many of the workers' requests, of every kind, in one of these ways."""

    def __init__(self, seed, ways, share):
        self._random, self._ways, self._share = random.Random(seed), ways, share
        self.mistreated = 0

    def __call__(self, request):
        if not request.client_id.startswith("chasm") or self._random.random() > self._share:
            return request.forward()
        self.mistreated += 1
        return getattr(self, self._random.choice(self._ways))(request)

    def delay(self, request):
        """Now and then for longer than a call, a session or a transaction may take."""
        time.sleep(self._random.choice([0.05, 0.3, 0.3, 1, 2.5, 7]))
        return request.forward()

    def drop(self, request):
        return None

    def lose_answer(self, request):
        request.forward()

    def double(self, request):
        """The client sends it again, and the first copy arrives too."""
        late = threading.Timer(self._random.expovariate(2), request.deliver)
        late.daemon = True
        late.start()


class StaleMetadata:
    """Clients that are set up as MISLED happen to ask the broker that is cut off who leads.

    Those that heed which broker answers have another id, and are left alone: no broker speaks for another.
    """

    def __init__(self, kafka, node):
        self._port = kafka.brokers[node].ports["PLAINTEXT"]

    def __call__(self, request):
        is_misled = request.api == Api.METADATA and request.client_id == MISLED["client.id"]
        return request.deliver(self._port) if is_misled else request.forward()
