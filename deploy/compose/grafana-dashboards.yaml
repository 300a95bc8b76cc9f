apiVersion: 1
providers:
  - name: chasm-stream
    type: file
    options:
      path: /etc/grafana/dashboards
