"""Structured logs: a fixed event name, a sentence for people, and fields."""

import logging
import sys
import time
from collections import Counter
from datetime import UTC, datetime
from functools import partial
from typing import Any

import orjson

from chasm_stream.feeds.errors import printable_json
from chasm_stream.telemetry.settings import TelemetrySettings

_LOGGER = logging.getLogger("chasm_stream")
_QUIET_SECONDS = 10.0


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        head = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", "kafka_client"),
            "message": record.getMessage(),
        }
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return printable_json(orjson.dumps(head | fields, default=str))
        # repr() keeps line breaks and terminal escapes in users' text from acting.
        words = [text if text.isprintable() else repr(text) for text in head.values()]
        return " ".join(words + [f"{name}={value!r}" for name, value in fields.items()])


def configure_logs(settings: TelemetrySettings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=settings.log_format == "json"))
    _LOGGER.handlers = [handler]
    _LOGGER.setLevel(settings.log_level.upper())
    _LOGGER.propagate = False


def _log(level: int, event: str, message: str, /, *, traceback: bool = False, **fields: Any) -> None:
    _LOGGER.log(level, message, exc_info=traceback, extra={"event": event, "fields": fields})


debug, info = partial(_log, logging.DEBUG), partial(_log, logging.INFO)
warning, error = partial(_log, logging.WARNING), partial(_log, logging.ERROR)


class Throttle:
    """Lets one warning of each sort through every ten seconds, and counts those that it held back."""

    def __init__(self) -> None:
        self._quiet_until: dict[tuple[str, str], float] = {}
        self._held_back: Counter[tuple[str, str]] = Counter()

    def warning(self, event: str, message: str, *, reason: str = "", **fields: Any) -> None:
        """`event` and `reason` name the sort, so both must come from fixed sets."""
        sort, now = (event, reason), time.monotonic()
        if now < self._quiet_until.get(sort, now):
            self._held_back[sort] += 1
            return
        self._quiet_until[sort] = now + _QUIET_SECONDS
        if reason:
            fields["reason"] = reason
        warning(event, message, **fields, suppressed=self._held_back.pop(sort, 0))
