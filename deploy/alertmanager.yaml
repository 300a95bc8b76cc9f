# How to route the alerts. Copy the two routes and the two receivers into your own configuration.
route:
  receiver: pager
  routes:
    # This alert reports an event and ends by itself, which doesn't mean that anything was put right.
    # So it has a receiver that sends no "resolved".
    - matchers: ['alertname = "ChasmInputLost"']
      receiver: chasm-events
      group_by: [job, alertname]
    - matchers: ['alertname =~ "Chasm.+"']
      receiver: pager
      # PagerDuty and Opsgenie take their deduplication key from the group.
      group_by: [job, alertname, key, incident]
      # Pages were grouped into incidents before they got here, so there is little to wait for.
      group_wait: 10s
      group_interval: 1m
receivers:
  - name: pager
    webhook_configs:
      - url: http://pager:8080/alerts
        send_resolved: true
  - name: chasm-events
    webhook_configs:
      - url: http://pager:8080/alerts
        send_resolved: false
