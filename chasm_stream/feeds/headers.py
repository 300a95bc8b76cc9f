"""A Kafka message's headers. Read them only through `headers_of`."""

import gc
from functools import partial
from typing import Any

from confluent_kafka import Message

# On a bad name the client both sets an error and returns. Python turns that into an exception only if the
# call is made from C: its shortcut for a call that has grown hot leaves the error to strike later.
_headers = partial(Message.headers)


def headers_of(message: Message) -> list[tuple[str, Any]]:
    """Leave out headers whose names are not UTF-8, because the client can't hand them over."""
    try:
        headers = _headers(message) or []
    except (UnicodeDecodeError, SystemError):
        # The client keeps the list, with a null pointer for each such name, and to touch one crashes the
        # process. The collector's view of a pair leaves the pointer out.
        headers = [pair for pair in _kept_headers(message) if len(gc.get_referents(pair)) == 2]
        message.set_headers(headers)
    return list(headers.items()) if isinstance(headers, dict) else headers


def _kept_headers(message: Message) -> list[Any]:
    try:
        return list(_headers(message) or [])
    except (UnicodeDecodeError, SystemError):
        return []
