# A rule that only Grafana gets. Its query returns nothing, so it fires only when Prometheus can't be queried.
# The rules of alerts.yaml then keep their last state.
- alert: ChasmPrometheusUnreachable
  expr: vector(0) > 0
  for: 5m
  labels:
    severity: critical
  annotations:
    summary: Grafana can't query Prometheus, so no page of chasm-stream reaches you.
    runbook: docs/runbooks.md#chasmprometheusunreachable
