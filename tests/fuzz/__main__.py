"""python -m tests.fuzz TARGET FOLDER [SECONDS]: coverage-guided fuzzing, after `pip install atheris`.

It goes on after a failure, and writes one input to FOLDER for each line that fails, and any that is slow.
"""

import sys
import time
import traceback
from pathlib import Path

import atheris

_SLOW_SECONDS = 2

name, folder, *seconds = sys.argv[1:]
with atheris.instrument_imports(include=["chasm_stream.feeds", "chasm_stream.files"]):
    from chasm_stream.detector.runtime import jit

    # Compiled code gives no coverage and checks no index, and Numba can't compile what is instrumented.
    jit.entry_point = jit.kernel = jit.inlined = lambda function: function
    import chasm_stream.feeds.templates.reader  # noqa: F401
    from tests.fuzz.targets import TARGETS

target, seeds = TARGETS[name]
corpus = Path(folder, name)
corpus.mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(seeds):
    (corpus / f"seed-{number}").write_bytes(seed)
    target(seed)


def run(data):
    began, finding = time.process_time(), None
    try:
        target(data)
    except Exception as error:
        place = [
            frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame[0]
        ]
        finding = f"{type(error).__name__}-{Path(place[-1].filename).stem}-{place[-1].lineno}"
    if time.process_time() - began > _SLOW_SECONDS:
        finding = "slow"
    if finding and not (kept := Path(folder, f"{name}-{finding}")).exists():
        kept.write_bytes(data)


limits = [f"-max_total_time={seconds[0] if seconds else 600}", "-max_len=2000", "-timeout=120"]
atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", "-print_final_stats=1", *limits], run)
atheris.Fuzz()
