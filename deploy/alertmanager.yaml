# How to route the alerts. Copy the two routes and the two receivers into your own configuration.
route:
  receiver: pager
  routes:
    # These alerts report an event and end by themselves, which doesn't mean that anything was put right.
    # So they have a receiver that sends no "resolved". With profile paper, add ChasmChangeDetected.
    - matchers: ['alertname =~ "ChasmAlarmStorm|ChasmInputLost"']
      receiver: chasm-events
      group_by: [job, alertname]
    - matchers: ['alertname =~ "Chasm.+"']
      receiver: pager
      # PagerDuty and Opsgenie take their deduplication key from the group.
      group_by: [job, alertname, key, incident]
      # Longer than the rules' interval, so that a storm replaces its first keys before they are sent.
      group_wait: 45s
      # Keep this well below 15m, which is how long a change's alert fires at least.
      group_interval: 5m
receivers:
  - name: pager
    webhook_configs:
      - url: http://pager:8080/alerts
        send_resolved: true
  - name: chasm-events
    webhook_configs:
      - url: http://pager:8080/alerts
        send_resolved: false
