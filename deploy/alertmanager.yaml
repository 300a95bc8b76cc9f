# How to route the alerts. Copy the two routes into your own configuration.
route:
  receiver: pager
  routes:
    # One notification for a deployment's changes and its storm, however many keys there are.
    - matchers: ['alertname =~ "ChasmChangeDetected|ChasmAlarmStorm"']
      group_by: [job]
      group_wait: 30s
      # Keep this well below 15m, which is how long a change's alert fires.
      group_interval: 5m
    # A group for each other alert, so that an open incident about a change doesn't hide an outage.
    - matchers: ['alertname =~ "Chasm.+"']
      group_by: [job, alertname]
receivers:
  - name: pager
    webhook_configs:
      - url: http://pager.example.com/alerts
        # A change's alert ends by itself, which doesn't mean that the change was undone.
        send_resolved: false
