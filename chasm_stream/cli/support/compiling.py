"""The detector's first use, which takes a while."""

from contextlib import AbstractContextManager

from chasm_stream.cli.support.file_input import FileInput
from chasm_stream.cli.support.saying import say
from chasm_stream.compiler.progress import telling_progress


def explaining_waits(reading: FileInput) -> AbstractContextManager[None]:
    """Kernels are compiled when a key first needs them."""

    def tell(step: str) -> None:
        with reading.bar_hidden():
            say(f"compiling the detector, for this run and later ones: {step}")

    return telling_progress(tell)
