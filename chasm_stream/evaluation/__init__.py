"""The paper's synthetic data sets and scores, to measure a detector or a choice of settings."""

from chasm_stream.evaluation.generators import DATA_SETS, Series, generate
from chasm_stream.evaluation.scores import Scores, arl0, score_changes, score_first_alarms

__all__ = ["DATA_SETS", "Scores", "Series", "arl0", "generate", "score_changes", "score_first_alarms"]
