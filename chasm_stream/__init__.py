"""Change detection for multichannel streams, with the CHASM method."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from chasm_stream.detector.alarm import Alarm
    from chasm_stream.detector.single import Detector

__all__ = ["Alarm", "Detector"]

# Imported on first use, so that the command line starts without loading Numba.
_HOMES = {"Alarm": "chasm_stream.detector.alarm", "Detector": "chasm_stream.detector.single"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
