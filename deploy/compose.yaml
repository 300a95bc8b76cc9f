# A trial stack: docker compose --file deploy/compose.yaml up --build, then open http://localhost:9465
name: chasm-stream

x-chasm: &chasm
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-input: &input
  CHASM_BOOTSTRAP_SERVERS: kafka:19092
  CHASM_INPUT_TOPIC: pumps

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      # One broker can't hold the default three replicas.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]
      interval: 15s
      timeout: 15s
      retries: 10

  topic:
    image: apache/kafka:4.1.0
    entrypoint: [/opt/kafka/bin/kafka-topics.sh]
    command: [--bootstrap-server, "kafka:19092", --create, --if-not-exists, --topic, pumps, --partitions, "4"]
    depends_on:
      kafka: {condition: service_healthy}

  worker:
    <<: *chasm
    environment:
      <<: *input
      # For Prometheus, on Compose's own network. The port is not published.
      CHASM_METRICS_HOST: 0.0.0.0
      CHASM_ARL0: "10000000"
    deploy:
      replicas: 2
    restart: unless-stopped
    stop_grace_period: 60s
    depends_on:
      topic: {condition: service_completed_successfully}

  feed:
    <<: *chasm
    entrypoint: [python, /feed.py]
    environment: *input
    volumes: ["./compose/feed.py:/feed.py:ro"]
    init: true
    depends_on:
      topic: {condition: service_completed_successfully}

  console:
    <<: *chasm
    # Its port is published on loopback alone.
    command: [console, --host, 0.0.0.0, --no-password]
    environment: *input
    ports: ["127.0.0.1:9465:9465"]
    restart: unless-stopped
    depends_on:
      topic: {condition: service_completed_successfully}

  pager:
    <<: *chasm
    entrypoint: [python, /pager.py, 0.0.0.0, "8080"]
    volumes: ["./compose/pager.py:/pager.py:ro"]
    init: true

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro"]

  grafana-alerts:
    <<: *chasm
    # Root owns a new volume.
    user: "0"
    entrypoint: [python, /grafana_alerts.py, /alerts.yaml, /alerting/chasm-stream.json, --routes, /routes.yaml]
    volumes:
      - ./compose/grafana_alerts.py:/grafana_alerts.py:ro
      - ../helm/chasm-stream/files/alerts.yaml:/alerts.yaml:ro
      - ./alertmanager.yaml:/routes.yaml:ro
      - alerting:/alerting

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/chasm-stream.json
    volumes:
      - ./compose/grafana-datasources.yaml:/etc/grafana/provisioning/datasources/chasm-stream.yaml:ro
      - ./compose/grafana-dashboards.yaml:/etc/grafana/provisioning/dashboards/chasm-stream.yaml:ro
      - ../helm/chasm-stream/files/dashboard.json:/etc/grafana/dashboards/chasm-stream.json:ro
      - alerting:/etc/grafana/provisioning/alerting:ro
    depends_on:
      prometheus: {condition: service_started}
      grafana-alerts: {condition: service_completed_successfully}

volumes:
  alerting:
