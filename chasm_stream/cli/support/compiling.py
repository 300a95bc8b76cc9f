"""The detector's first use, which takes a while."""

import threading

import click

from chasm_stream.cli.support.file_input import FileInput
from chasm_stream.detector.settings import DetectorSettings
from chasm_stream.settings.loading import Settings

_PATIENCE_SECONDS = 3
_COMPILING = "compiling the detector; later runs start at once"


def detectors_of(settings: Settings) -> list[DetectorSettings]:
    return [settings.detector, *(rule.over(settings.detector) for rule in settings.feed.rules)]


def compile_detectors(reading: FileInput, settings: Settings) -> None:
    """Explain the wait, if there is one."""
    from chasm_stream.detector.bank import compile_kernels

    notice = threading.Timer(_PATIENCE_SECONDS, click.echo, [_COMPILING], {"err": True})
    with reading.bar_hidden():
        notice.start()
        try:
            for detector in detectors_of(settings):
                compile_kernels(detector)
        finally:
            notice.cancel()
