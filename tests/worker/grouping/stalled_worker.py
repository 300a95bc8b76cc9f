"""A worker that writes notices and never groups them."""

from chasm_stream.cli.main import main
from chasm_stream.worker.grouping.grouper import Grouper

Grouper.step = lambda _: None
main()
