"""What the wide profile keeps for each key."""

from chasm_stream.detector.robust.state import RobustKey
from chasm_stream.detector.runtime.fields import Array, Block, part, scratch, setting
from chasm_stream.detector.runtime.progress import Progress
from chasm_stream.detector.wide.survey import Survey

NOTHING, WHOLE, CHANNEL, COMPONENTS, BASIS = range(5)
"""Why `run` has stopped: for an alarm of one of three origins, or to have the basis reviewed."""


class WideKey(Block):
    """The size `dim` is the number of components, and `channels` the width."""

    thresholds: Array = setting("regressors", "lines")  # the robust key's, for each number of live components

    progress: Progress = part(Progress)
    survey: Survey = part(Survey)
    robust: RobustKey = part(RobustKey)

    stopped_for: int = scratch(dtype="i8")
