from dataclasses import replace

import numpy as np

from tests.feeds.support import Feed, changing_series


def a_finding(feed):
    """A real finding, of a key that the feed holds in slot 0."""
    feed.send([[0, 0]])
    values = [str(row).encode() for row in changing_series().tolist()]
    events = feed.decoder.decode([b"k"] * len(values), values, [0] * len(values)).events
    return feed.streams.apply(np.zeros(len(events), np.int64), events).findings[0]


def varied(finding, **changes):
    return finding._replace(alarm=replace(finding.alarm, **changes))


def test_follows_is_the_id_of_the_previous_alarm_across_a_restart():
    finding = a_finding(feed := Feed())
    first = feed.streams.record(varied(finding, index=1, severity="info", follows=None), {"row": 1})
    feed.restart()
    second = feed.streams.record(varied(finding, index=2, severity="critical", follows=1), {"row": 2})
    third = feed.streams.record(varied(finding, index=3, follows=None), {"row": 3})
    assert [record["follows"] for record in (first, second, third)] == [None, first["id"], None]


def test_escalates_and_ends_are_the_id_of_the_last_page_across_other_alarms_and_a_restart():
    finding = a_finding(feed := Feed())

    def record(index, severity, **links):
        feed.restart()
        return feed.streams.record(varied(finding, index=index, severity=severity, **links), {"row": index})

    page, note = record(1, "critical"), record(2, "info")
    worse, other, end = record(3, "critical", escalates=1), record(4, "info"), record(5, "info", ends=3)
    assert [each["escalates"] for each in (page, note, worse, end)] == [None, None, page["id"], None]
    assert [each["ends"] for each in (page, worse, other, end)] == [None, None, None, worse["id"]]


def test_min_severity_leaves_out_lesser_alarms_and_changes_no_page():
    records = []
    for least in ("info", "critical"):
        finding = a_finding(feed := Feed({"min_severity": least}))
        alarms = varied(finding, index=1, severity="info"), varied(finding, severity="critical", follows=1)
        records.append([feed.streams.record(alarm, {}) for alarm in alarms])
    assert records[1] == [None, records[0][1]]
    assert records[0][0]["severity"] == "info"
