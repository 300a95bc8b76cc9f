"""What the process of `warm_start` loads before it forks. It must start no thread and open no client."""

import importlib
import os

# As the command does, before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _load():
    from chasm_stream.detector.bank import compile_kernels
    from chasm_stream.settings.loading import load_settings
    from chasm_stream.streams.table import Streams
    from chasm_stream.worker.regrouping.regrouper import compile_gathering

    for module in "cli.run", "worker.service", "feeds.formats.registry":
        importlib.import_module(f"chasm_stream.{module}")
    for profile in "robust", "paper":
        settings = load_settings({"profile": profile}, environment={})
        compile_kernels(settings.detector)
    Streams(settings.feed, settings.detector)
    compile_gathering()


_load()
