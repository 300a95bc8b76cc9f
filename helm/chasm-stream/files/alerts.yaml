# The one source of the alert rules. The chart scopes each job matcher to its release, and Compose converts
# the rules for Grafana. Annotations use only .Labels: Grafana has another $value, and may expand a $.
groups:
  - name: chasm-stream
    interval: 30s
    rules:
      # Fires for 15 minutes from when Prometheus first sees a timestamp, however old it is by then.
      # So neither a long restore nor a wrong clock hides an alarm, and a key that moves pages once.
      - alert: ChasmChangeDetected
        expr: |
          max by (job, key, kind) (max_over_time(chasm_key_last_alarm_timestamp_seconds{job="chasm-stream"}[15m]))
          unless
            max by (job, key, kind) (max_over_time(chasm_key_last_alarm_timestamp_seconds{job="chasm-stream"}[15m]))
            <=
            max by (job, key, kind) (max_over_time(chasm_key_last_alarm_timestamp_seconds{job="chasm-stream"}[2h] offset 15m))
        labels:
          severity: critical
        annotations:
          summary: >-
            The {{ .Labels.kind }} of
            {{ with index .Labels "key" }}{{ printf "%q" . }}{{ else }}keys beyond max_alarm_series{{ end }}
            changed.
          runbook: docs/runbooks.md#chasmchangedetected

      # The counter misses alarms that came before a worker's first scrape, and the timestamps are capped.
      - alert: ChasmAlarmStorm
        expr: |
          sum by (job) (increase(chasm_alarms_total{job="chasm-stream"}[15m])) >= 20
          or
          count by (job) (
            time() - max by (job, key) (max_over_time(chasm_key_last_alarm_timestamp_seconds{job="chasm-stream"}[15m])) < 900
          ) >= 20
        labels:
          severity: critical
        annotations:
          summary: "{{ .Labels.job }} raised 20 or more alarms in 15 minutes."
          runbook: docs/runbooks.md#chasmalarmstorm

      - alert: ChasmFeedSilent
        expr: |
          sum by (job) (rate(chasm_events_total{job="chasm-stream"}[5m])) == 0
          and
          sum by (job) (chasm_ready{job="chasm-stream"}) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ .Labels.job }} is running, but no observation reaches its detectors."
          runbook: docs/runbooks.md#chasmfeedsilent

      # The lowest lag of five minutes ignores bursts. It must be rising, and worth 30 seconds of work.
      - alert: ChasmLagGrowing
        expr: |
          sum by (job) (max by (job, partition) (min_over_time(chasm_lag_messages{job="chasm-stream"}[5m])))
          >
          sum by (job) (max by (job, partition) (min_over_time(chasm_lag_messages{job="chasm-stream"}[5m] offset 10m)))
          >
          100 + 30 * sum by (job) (rate(chasm_events_total{job="chasm-stream"}[5m]))
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ .Labels.job }} is falling behind its input, so alarms come later and later."
          runbook: docs/runbooks.md#chasmlaggrowing

      - alert: ChasmCheckpointStale
        expr: |
          chasm_checkpoint_age_seconds{job="chasm-stream"} > 300
          and
          max_over_time(chasm_ready{job="chasm-stream"}[5m]) == 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ .Labels.instance }} of {{ .Labels.job }} has stopped finishing checkpoints."
          runbook: docs/runbooks.md#chasmcheckpointstale

      - alert: ChasmRejectsRising
        expr: |
          sum by (job, reason) (rate(chasm_rejects_total{job="chasm-stream"}[5m]))
          > on (job) group_left ()
          0.01 * sum by (job) (rate(chasm_events_total{job="chasm-stream"}[5m]))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ .Labels.job }} rejects more than one message in 100 as {{ .Labels.reason }}."
          runbook: docs/runbooks.md#chasmrejectsrising

      - alert: ChasmKeyLimitNear
        expr: |
          chasm_keys{job="chasm-stream"} / chasm_keys_limit{job="chasm-stream"} > 0.8
          or
          chasm_state_bytes{job="chasm-stream"} / chasm_state_limit_bytes{job="chasm-stream"} > 0.8
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ .Labels.instance }} of {{ .Labels.job }} has used over 80% of its room for keys."
          runbook: docs/runbooks.md#chasmkeylimitnear

      # The loss is usually found at start-up, before the first scrape, where increase() can't see it.
      - alert: ChasmInputLost
        expr: |
          sum by (job) (
            chasm_input_lost_messages_total{job="chasm-stream"} > 0
            unless
              chasm_input_lost_messages_total{job="chasm-stream"}
              ==
              last_over_time(chasm_input_lost_messages_total{job="chasm-stream"}[2h] offset 15m)
          )
        labels:
          severity: warning
        annotations:
          summary: "Kafka deleted input before {{ .Labels.job }} had applied or saved it."
          runbook: docs/runbooks.md#chasminputlost

      # In the last two rules a worker counts if it was ready for most of five minutes.
      # A crash loop's moments of readiness then don't restart the wait.
      - alert: ChasmWorkerDown
        expr: |
          up{job="chasm-stream"}
          unless
            sum_over_time(chasm_ready{job="chasm-stream"}[5m]) > count_over_time(up{job="chasm-stream"}[5m]) / 2
          and on (job)
            sum_over_time(chasm_ready{job="chasm-stream"}[5m]) > count_over_time(up{job="chasm-stream"}[5m]) / 2
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ .Labels.instance }} of {{ .Labels.job }} is down or not ready."
          runbook: docs/runbooks.md#chasmworkerdown

      - alert: ChasmAllWorkersDown
        expr: |
          absent(up{job="chasm-stream"})
          or
          count by (job) (up{job="chasm-stream"})
          unless on (job)
            sum_over_time(chasm_ready{job="chasm-stream"}[5m]) > count_over_time(up{job="chasm-stream"}[5m]) / 2
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ .Labels.job }} has no ready worker, so no change is being detected."
          runbook: docs/runbooks.md#chasmallworkersdown
