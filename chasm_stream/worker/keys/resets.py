"""Requests to forget a key, which `state reset` sends and running workers carry out."""

import base64
from collections.abc import Mapping
from typing import NamedTuple

import orjson

from chasm_stream.feeds.keys import key_text
from chasm_stream.telemetry import logs
from chasm_stream.telemetry.metrics import Metrics
from chasm_stream.worker.keys.ledger import Keys
from chasm_stream.worker.partition import Partition


class ResetRequest(NamedTuple):
    """Names one life of a key, so that reading it again after a restart does no harm."""

    partition: int
    key: bytes
    born_at: float

    def to_bytes(self) -> bytes:
        return orjson.dumps({"reset": self._asdict() | {"key": base64.b64encode(self.key).decode()}})

    @classmethod
    def from_bytes(cls, data: bytes) -> "ResetRequest | None":
        try:
            fields = orjson.loads(data)["reset"]
            return cls(int(fields["partition"]), base64.b64decode(fields["key"]), float(fields["born_at"]))
        except (ValueError, TypeError, KeyError, IndexError):
            return None


class Resets:
    def __init__(self, keys: Keys, metrics: Metrics) -> None:
        self._keys, self._metrics = keys, metrics
        self._requests: dict[int, dict[bytes, float]] = {}

    def take(self, message: bytes) -> bool:
        """Returns whether it is such a request."""
        if request := ResetRequest.from_bytes(message):
            self._requests.setdefault(request.partition, {})[request.key] = request.born_at
        return request is not None

    def carry_out(self, partitions: Mapping[int, Partition]) -> None:
        for number, partition in partitions.items():
            if partition.restored and not partition.replaying:
                for key, born_at in self._requests.get(number, {}).items():
                    self._reset(partition, key, born_at)

    def _reset(self, partition: Partition, key: bytes, born_at: float) -> None:
        slot = partition.slots.get(key)
        if slot is not None and self._keys.ledger["born_at"][slot] == born_at:
            self._keys.forget(partition, key)
            self._metrics.keys_dropped.labels("reset").inc()
            logs.info("key_reset", "Reset a key on request.", key=key_text(key), partition=partition.number)
