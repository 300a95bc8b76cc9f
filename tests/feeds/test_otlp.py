import pytest

from tests.feeds.support import EPOCH, decode


def attribute(key, **value):
    return {"key": key, "value": value}


def metric(name, kind="gauge", after=0.0, **point):
    return {
        "name": name,
        kind: {"dataPoints": [{"timeUnixNano": str(EPOCH * 10**9 + int(after * 1e9))} | point]},
    }


def resource(*metrics, host="a", scope="s"):
    attributes = [attribute("pid", intValue="7"), attribute("host", stringValue=host)]
    return {
        "resource": {"attributes": attributes},
        "scopeMetrics": [{"scope": {"name": scope}, "metrics": metrics}],
    }


def events_of(*resources, **settings):
    decoded = decode([{"resourceMetrics": resources}], format="otlp", **settings)
    assert decoded.rejects == []
    return [
        (e["key"], e["time"][17:], e["values"])
        for e in map(decoded.events.describe, range(len(decoded.events)))
    ]


def test_kinds_of_point():
    labels = [attribute("z", boolValue=True), attribute("a", intValue="1")]
    ((key, _, values),) = events_of(
        resource(
            metric("whole", "sum", asInt="12", attributes=labels),
            metric("odd", asDouble="NaN"),
            metric("stale", asDouble=0, flags=1),
            metric("took", "histogram", count="3", sum=1.5, bucketCounts=["1", "2"]),
            metric("idle", "summary"),
        )
    )
    assert key == "host=a,pid=7"
    assert values == {
        "idle.count": 0,
        "idle.sum": 0,
        "odd": None,
        "stale": None,
        "took.count": 3,
        "took.sum": 1.5,
        "whole{a:1;z:true}": 12,
    }


def test_collections_of_each_resource_are_put_together_in_order_of_time():
    assert events_of(
        resource(metric("x", after=5, asInt=3), metric("x", asInt=1)),
        resource(metric("x", asInt=9), host="b"),
        resource(metric("y", after=0.25, asInt=2), metric("y", after=9, asInt=4)),
        resource(metric("x", after=5.5, asInt=5)),
        key="resource.host",
    ) == [
        ("a", "20Z", {"x": 1, "y": 2}),
        ("a", "25Z", {"x": 3}),
        ("a", "25.500Z", {"x": 5}),
        ("a", "29Z", {"y": 4}),
        ("b", "20Z", {"x": 9}),
    ]


def test_scopes_that_share_a_name_stay_apart():
    ((*_, values),) = events_of(resource(metric("x", asInt=1)), resource(metric("x", asInt=2), scope="t"))
    assert values == {"x@s": 1, "x@t": 2}


def test_a_resource_without_the_fields_costs_the_others_nothing():
    found = events_of(
        resource(metric("y", asInt=1), host="b"), resource(metric("x", asInt=2)), fields="values.x"
    )
    assert found == [("host=a,pid=7", "20Z", {"x": 2})]


@pytest.mark.parametrize(
    "message",
    [
        {"resourceLogs": []},
        {"resourceMetrics": [1]},
        {"resourceMetrics": [resource({"name": "x", "gauge": {"dataPoints": [{"asInt": 1}]}})]},
        {"resourceMetrics": [resource(metric(["x"], asInt=1))]},
    ],
)
def test_other_messages_are_rejected(message):
    (reject,) = decode([message], format="otlp").rejects
    assert (reject.reason, reject.detail[:25]) == ("malformed", "not OpenTelemetry metrics")
