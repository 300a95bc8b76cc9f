"""What a worker looks for beyond its own partitions: before it joins the group, and then now and again."""

import time
from concurrent.futures import Future
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from chasm_stream.kafka.background import in_background
from chasm_stream.kafka.names import Names
from chasm_stream.kafka.neighbours import Neighbours
from chasm_stream.settings.loading import Settings

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 600.0


class Lookout:
    def __init__(self, settings: Settings, admin: AdminClient) -> None:
        self._neighbours = Neighbours(settings.connection, Names.of(settings), admin)
        self._trusts_topics = settings.worker.topic_setup == "skip"
        self._look: Future[None] | None = None
        self._pause, self._look_at = _FIRST_PAUSE, 0.0

    def before_joining(self) -> None:
        if not self._trusts_topics:
            self._neighbours.require_own_topics()
        self._look_at = time.monotonic() + self._pause

    def step(self) -> None:
        """Raises ChasmError if the worker must not go on. A look that fails is made up for by the next."""
        if self._look and self._look.done():
            look, self._look = self._look, None
            with suppress(KafkaException):
                look.result()
        if not (self._look or self._trusts_topics) and time.monotonic() >= self._look_at:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            self._look_at = time.monotonic() + self._pause
            self._look = in_background(
                "lookout", lambda: self._neighbours.require_own_topics(is_at_work=True)
            )
