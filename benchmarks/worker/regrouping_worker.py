"""The real worker, which regroups the input but never reads the result, so that detection costs nothing."""

from chasm_stream.cli.main import main
from chasm_stream.worker.input.reader import Input

Input._position_partitions = lambda _: None
main()
