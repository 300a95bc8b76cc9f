"""The table of streams, under its former name."""

from chasm_stream.streams.table import Streams as RuledStreams

__all__ = ["RuledStreams"]
