"""Whether a transaction's EndTxn request may still be on its way, though it has been answered.

librdkafka sends the request again if it gets no answer, and keeps its epoch from one transaction to the next
(it lacks KIP-890). So a first copy that arrives late would end a later transaction half way. Only the
client's debug log tells of the second copy.
"""

import logging

from confluent_kafka import Producer

from chasm_stream.kafka.clients import LIBRARY_LOG

_OUTCOME, _SUCCESS = "EndTxn returned ", "EndTxn returned NO_ERROR "


class EndTxnWatch:
    """Stands in for one producer's logger."""

    def __init__(self, given_debug: str) -> None:
        self.properties = {"logger": self, "debug": f"eos,{given_debug}".rstrip(",")}
        self._passes_debug = bool(given_debug)
        self._outcomes: list[bool] = []

    def log(self, level: int, template: str, *parts: str) -> None:
        if _OUTCOME in parts[-1]:
            self._outcomes.append(_SUCCESS in parts[-1])
        if level > logging.DEBUG or self._passes_debug:
            LIBRARY_LOG.log(level, template, *parts)

    def ended_at_first_try(self, producer: Producer) -> bool:
        """Ask after each transaction. A log that says nothing proves nothing, so that is a no too."""
        producer.poll(0)
        outcomes, self._outcomes = self._outcomes, []
        return outcomes == [True]
