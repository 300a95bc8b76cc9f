# The one source of the alert rules. The chart scopes each job matcher to its release, and puts its own
# addresses in place of those on localhost, which are Compose's.
#
# A rule without `for` reports an event, and may end by itself. In Grafana its end is never sent as "resolved".
# A rule that names another in ALERTS gives way to it, and so comes after it. Grafana has no ALERTS, and gets
# that rule's expression in its place.
# Annotations hold no $, which Grafana may take for a variable.
groups:
  - name: chasm-stream
    interval: 30s
    rules:
      # The ranges bridge a move to another worker. One that closes at once still fires for two minutes.
      - alert: ChasmIncident
        expr: |
          max by (job, incident, summary) (max_over_time(chasm_incident_keys{job="chasm-stream"}[1h]))
          unless on (job, incident) (
            max_over_time(chasm_incident_closed{job="chasm-stream"}[2h])
            and on (job, incident)
            max_over_time(chasm_incident_keys{job="chasm-stream"}[2h] offset 2m)
          )
        for: 0m
        labels:
          severity: critical
        annotations:
          summary: "{{ .Labels.summary }}"
          description: 'Keys in it so far: {{ printf "%.0f" .Value }}. It resolves when all their faults have ended.'
          console_url: http://localhost:9465/incidents/{{ urlquery .Labels.incident }}
          dashboard_url: http://localhost:3000/d/chasm-stream?var-job={{ urlquery .Labels.job }}
          runbook: docs/runbooks.md#chasmincident

      # Pages reach people only as incidents, so it is an outage when no worker groups them.
      - alert: ChasmPagesUngrouped
        expr: |
          sum by (job) (increase(chasm_pages_total{job="chasm-stream"}[30m])) > 0
          unless on (job) max_over_time(chasm_incidents_open{job="chasm-stream"}[2m])
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ .Labels.job }} raises pages, but no worker turns them into incidents, so they wake nobody."
          console_url: http://localhost:9465/
          runbook: docs/runbooks.md#chasmpagesungrouped

      # In these two rules the range bridges a key's move to another worker.
      # When every key is silent, it is the feed that has stopped.
      - alert: ChasmManyKeysSilent
        expr: |
          sum by (job) (max_over_time(chasm_keys_silent{job="chasm-stream"}[2m])) >= 20
          unless
            sum by (job) (chasm_keys_silent{job="chasm-stream"}) >= sum by (job) (chasm_keys{job="chasm-stream"}) > 0
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: "20 or more keys of {{ .Labels.job }} have stopped reporting."
          dashboard_url: http://localhost:3000/d/chasm-stream?var-job={{ urlquery .Labels.job }}
          runbook: docs/runbooks.md#chasmmanykeyssilent

      # Many keys that died long ago must not hide a new one, so that still has an hour of its own.
      - alert: ChasmKeySilent
        expr: |
          (
            (
              max by (job, key) (max_over_time(chasm_key_silent_seconds{job="chasm-stream"}[2m]))
              or on (job)
              sum by (job) (chasm_keys_silent{job="chasm-stream"}) > 0
            )
            unless on (job) ALERTS{job="chasm-stream", alertname="ChasmManyKeysSilent", alertstate="firing"}
            or
            max by (job, key) (max_over_time(chasm_key_silent_seconds{job="chasm-stream"}[2m]))
            unless on (job, key) max_over_time(chasm_key_silent_seconds{job="chasm-stream"}[15m] offset 1h)
            unless on (job)
              count by (job) (
                max by (job, key) (max_over_time(chasm_key_silent_seconds{job="chasm-stream"}[15m]))
                unless on (job, key) max_over_time(chasm_key_silent_seconds{job="chasm-stream"}[15m] offset 75m)
              ) >= 20
          )
          unless on (job)
            sum by (job) (chasm_keys_silent{job="chasm-stream"}) >= sum by (job) (chasm_keys{job="chasm-stream"}) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ with index .Labels "key" }}{{ printf "%q" . }}{{ else }}A key{{ end }}
            has been silent for much longer than is usual for it.
          console_url: http://localhost:9465/{{ with index .Labels "key" }}key?name={{ urlquery . }}{{ end }}
          dashboard_url: http://localhost:3000/d/chasm-stream?var-job={{ urlquery .Labels.job }}&var-key={{ index .Labels "key" | urlquery }}
          runbook: docs/runbooks.md#chasmkeysilent

      # It keeps quiet while every key is in an expected period.
      - alert: ChasmFeedSilent
        expr: |
          sum by (job) (rate(chasm_events_total{job="chasm-stream"}[5m])) == 0
          and
          sum by (job) (chasm_ready{job="chasm-stream"}) > 0
          unless
            sum by (job) (chasm_keys_expected{job="chasm-stream"}) >= sum by (job) (chasm_keys{job="chasm-stream"}) > 0
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "{{ .Labels.job }} is running, but no observation reaches its detectors."
          runbook: docs/runbooks.md#chasmfeedsilent

      - alert: ChasmPartitionStalled
        expr: |
          max by (job, partition) (chasm_partition_stalled_seconds{job="chasm-stream"}) > 120
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Partition {{ .Labels.partition }} of {{ .Labels.job }} has input waiting, and makes no progress."
          runbook: docs/runbooks.md#chasmpartitionstalled

      # The lowest lag of five minutes ignores bursts. It must be rising, and worth 30 seconds of work.
      - alert: ChasmLagGrowing
        expr: |
          sum by (job) (max by (job, partition) (min_over_time({job="chasm-stream", __name__=~"chasm_(regroup_)?lag_messages"}[5m])))
          >
          sum by (job) (max by (job, partition) (min_over_time({job="chasm-stream", __name__=~"chasm_(regroup_)?lag_messages"}[5m] offset 10m)))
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
