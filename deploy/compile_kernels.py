"""Fill NUMBA_CACHE_DIR with every kernel that a worker uses. Arguments name the profiles; default: all."""

import sys
from typing import get_args

from chasm_stream.detector.bank import compile_kernels
from chasm_stream.detector.settings import DetectorSettings, Profile
from chasm_stream.feeds.settings import FeedSettings
from chasm_stream.feeds.templates.avro_template import compile_avro_scanner
from chasm_stream.feeds.templates.json_template import compile_json_scanner
from chasm_stream.streams.table import Streams
from chasm_stream.worker.regrouping.regrouper import compile_gathering

for profile in sys.argv[1:] or get_args(Profile):
    compile_kernels(DetectorSettings.model_validate({"profile": profile}))
compile_json_scanner()
compile_avro_scanner()
compile_gathering()
# Making a table compiles its clock, or else its resampler.
for feed in FeedSettings(), FeedSettings(resample=1):
    Streams(feed, DetectorSettings())
