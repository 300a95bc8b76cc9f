# Grafana evaluates the alert rules, so Prometheus only scrapes.
global:
  scrape_interval: 5s
scrape_configs:
  - job_name: chasm-stream
    dns_sd_configs:
      - names: [worker]
        type: A
        port: 9464
        refresh_interval: 5s
