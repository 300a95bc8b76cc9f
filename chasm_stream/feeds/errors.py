"""What can go wrong between bytes and observations."""

import json
import re
import reprlib

from chasm_stream.errors import ChasmError
from chasm_stream.feeds.reasons import RejectReason

_LONGEST_DETAIL = 400
_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2
_BEYOND_ASCII = re.compile("[^\0-~]")


class RegistryUnavailable(ChasmError):
    """The schema registry gave no usable answer. The messages may be good, so try them again."""


class BadMessage(Exception):
    """A message that can't be used, with one bounded, printable line that says why."""

    def __init__(self, reason: RejectReason, detail: str) -> None:
        self.reason: RejectReason = reason
        self.detail = printable(detail[:_LONGEST_DETAIL])[:_LONGEST_DETAIL]
        super().__init__(self.detail)


def quoted(value: object) -> str:
    """A short rendering of someone else's data, for a message."""
    return _SHORT.repr(value)


def printable(text: str) -> str:
    """Escape what a terminal or a log would act on instead of showing."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def printable_json(encoded: bytes) -> str:
    """The same JSON value, with those characters escaped that JSON itself would let through."""
    return _BEYOND_ASCII.sub(
        lambda m: m[0] if m[0].isprintable() else json.dumps(m[0])[1:-1], encoded.decode()
    )
