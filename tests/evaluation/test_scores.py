import math

from chasm_stream.evaluation import Scores, arl0, score_changes, score_first_alarms


def test_early_and_late_first_alarms_count_as_detections_but_not_as_matches():
    scores = score_first_alarms([[100], [150, 400], [99, 110], [151], []], [100] * 5)
    assert scores == Scores(matches=2, alarms=4, changes=5, arl1=25)
    assert (scores.precision, scores.recall, scores.f1) == (0.5, 0.4, 4 / 9)


def test_each_alarm_and_each_change_matches_once():
    assert score_changes([[12]], [[10, 11]], right=5).matches == 1
    assert score_changes([[13, 8, 12]], [[10]], left=2, right=5) == Scores(1, 3, 1, -2)
    assert score_changes([[12, 16]], [[10, 11]], right=5).matches == 2


def test_no_alarms_score_zero():
    scores = score_changes([[]], [[5]])
    assert (scores.precision, scores.recall, scores.f1) == (0, 0, 0)
    assert math.isnan(scores.arl1)


def test_arl0_counts_the_series_that_never_alarmed():
    assert arl0([[3, 9], []], [100, 100]) == 100
    assert arl0([[]], [100]) == math.inf
