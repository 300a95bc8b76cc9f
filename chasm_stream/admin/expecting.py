"""What `expect` does. Requests go to the control topic, and workers keep them in their progress."""

import secrets
import time
from typing import NamedTuple

from chasm_stream.admin.contents import stored_progress
from chasm_stream.errors import ChasmError
from chasm_stream.kafka.inspection import Inspection
from chasm_stream.periods.added import Added, InForce, Requests
from chasm_stream.periods.period import Period

# Every commit writes them all.
_MOST_PERIODS, _MOST_BYTES = 200, 64_000
_PAUSE = 0.2


class Listed(NamedTuple):
    added: Added
    is_confirmed: bool  # by every partition


class AddedPeriods:
    def __init__(self, inspection: Inspection) -> None:
        self._inspection, self._names = inspection, inspection.names

    def all(self) -> list[Listed]:
        requests, held = self._requests(), self._held()
        known = {name: added for each in held for name, added in each.items()} | requests.wanted
        return [
            Listed(added, all(name in each for each in held))
            for name, added in sorted(known.items(), key=lambda item: item[1].period.span())
            if name not in requests.removed and not added.is_stale(time.time())
        ]

    def add(self, period: Period) -> Added:
        added = Added(secrets.token_hex(4), period, time.time())
        requests = [Requests.to_add(each.added) for each in self.all()] + [Requests.to_add(added)]
        if len(requests) > _MOST_PERIODS or sum(map(len, requests)) > _MOST_BYTES:
            raise ChasmError(
                f"A deployment holds up to {_MOST_PERIODS} added periods, of {_MOST_BYTES:,} bytes in all. "
                "Remove some, or put them in the config file's `expect`."
            )
        self._send(requests[-1:])
        return added

    def remove(self, ids: list[str]) -> None:
        if unknown := set(ids) - {each.added.id for each in self.all()}:
            raise ChasmError(
                f"There is no period {min(unknown)!r}. `chasm-stream expect list` shows their ids."
            )
        self._send(list(map(Requests.to_remove, ids)))

    def await_workers(self, ids: list[str], are_wanted: bool, timeout: float) -> bool:
        """Return whether every partition committed the change in time."""
        deadline = time.monotonic() + timeout
        while not all((name in each) == are_wanted for each in self._held() for name in ids):
            if time.monotonic() > deadline:
                return False
            time.sleep(_PAUSE)
        return True

    def _requests(self) -> Requests:
        inspection, topic, requests = self._inspection, self._names.control, Requests()
        if not inspection.partition_count(topic):
            raise ChasmError(
                f"The control topic {topic} does not exist. Are these the workers' settings? "
                "If so, create it and restart the workers."
            )
        for _, message in inspection.read(topic, {0: inspection.bounds(topic)[0]}):
            requests.take(message.value() or b"")
        return requests

    def _held(self) -> list[dict[str, Added]]:
        """Return the periods that each partition holds."""
        found = stored_progress(self._inspection)
        numbers = range(self._inspection.partition_count(self._names.state) or 1)
        return [InForce(found[n].expected, found[n].epoch).current if n in found else {} for n in numbers]

    def _send(self, requests: list[bytes]) -> None:
        self._inspection.write(self._names.control, [(0, None, request) for request in requests])
