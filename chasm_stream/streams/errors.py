"""Why a key was not opened."""

from chasm_stream.feeds.errors import BadMessage


class Refused(BadMessage):
    """The detector can't take a key of this shape. Has `reason` and `detail`, like a Reject."""
