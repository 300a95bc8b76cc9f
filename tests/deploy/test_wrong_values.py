"""The chart refuses wrong values, and names the cause."""

import pytest

from tests.support.helm import template

WRONG = [
    ({"image": {"repository": ""}}, "build deploy/Dockerfile"),
    ({"image": {"tag": 1.1}}, "tag"),
    ({"replicas": 3}, "replicas"),
    ({"replicaCount": -1}, "replicaCount"),
    ({"config": {"input_topic": ""}}, "config.input_topic"),
    ({"config": {"input_topic": "two words"}}, "input_topic"),
    ({"config": {"bootstrap_servers": ""}}, "config.bootstrap_servers"),
    ({"config": {"inputTopic": "sensors"}}, "inputTopic"),
    ({"config": {"handover_timeout": "soon"}}, "handover_timeout"),
    ({"config": {"max_state_bytes": "2GiB"}}, "below resources.limits.memory"),
    ({"config": {"schema_registry_auth": "user:hunter2"}}, "CHASM_SCHEMA_REGISTRY_AUTH"),
    ({"config": {"kafka": {"sasl.password": "hunter2"}}}, "sasl.password in the pods' annotations"),
    ({"config": {"kafka": {"sasl": {"username": "me"}}}}, "sasl"),
    ({"config": {"kafka": {"group.instance.id": "one"}}}, "fence each other"),
    (
        {"config": {"kafka": {"security.protocol": "ssl"}}, "kafka": {"tls": {"enabled": True}}},
        "already decides",
    ),
    ({"kafka": {"sasl": {"username": "me"}}}, "kafka.sasl.secret"),
    ({"kafka": {"sasl": {"secret": "me", "mechanism": "scram"}}}, "mechanism"),
    ({"resources": {"limits": {"memory": "256Mi"}}}, "more than 512Mi"),
    ({"resources": {"limits": {"memory": "2GB"}}}, "memory"),
    ({"resources": {"limits": {"memory": "1Gi"}}}, "resources.requests.memory"),
    ({"resources": {"limits": None}}, "limits"),
    ({"serviceMonitor": {"interval": "5m"}}, "interval"),
    ({"prometheusRule": {"overrides": {"FeedSilent": {"for": "1h"}}}}, "FeedSilent"),
    (
        {"prometheusRule": {"enabled": True, "overrides": {"ChasmIncident": {"for": "1h"}}}},
        "could lose it",
    ),
    ({"image": {"digest": "abc"}}, "digest"),
    ({"fullnameOverride": "Two Words"}, "fullnameOverride"),
    ({"console": {"enabled": True}}, "console.passwordSecret"),
    ({"console": {"url": "pumps.example.com"}}, "url"),
    ({"grafanaAlerts": {"enabled": True, "contactPoint": {"type": "pagerdoty"}}}, "must be one of"),
    ({"grafanaAlerts": {"enabled": True, "contactPoint": {"type": "pagerduty"}}}, "needs integrationKey"),
    ({"grafanaAlerts": {"enabled": True, "contactPoint": {"name": "ops", "type": "email"}}}, "or a name"),
    ({"grafanaAlerts": {"enabled": True}, "prometheusRule": {"enabled": True}}, "twice"),
    ({"keda": {"enabled": True, "minReplicas": 0}}, "minReplicas"),
    ({"keda": {"enabled": True, "minReplicas": 9}}, "above keda.maxReplicas"),
    ({"keda": {"enabled": True}, "config": {"kafka": {"security.protocol": "sasl_ssl"}}}, "KEDA can sign in"),
    ({"config": {"watch_keys": ["k" * 1000] * 250}}, "room for 250000"),
    ({"backup": {"enabled": True}}, "backup.claim"),
    ({"backup": {"keep": 0}}, "keep"),
    ({"backup": {"schedule": "nightly"}}, "schedule"),
]


@pytest.mark.parametrize(("values", "cause"), WRONG, ids=[cause for _, cause in WRONG])
def test_wrong_values_are_refused(values, cause):
    done = template(values=values)
    assert done.returncode == 1
    assert cause in done.stderr
    assert "hunter2" not in done.stderr
