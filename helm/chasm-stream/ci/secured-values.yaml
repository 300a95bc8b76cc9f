# A Strimzi cluster named `events`, with a SCRAM KafkaUser named `worker`.
image:
  repository: registry.example.com/chasm-stream
config:
  bootstrap_servers: events-kafka-bootstrap.kafka.svc:9093
  input_topic: sensors
kafka:
  tls:
    caSecret: events-cluster-ca-cert
  sasl:
    secret: worker
keda:
  enabled: true
networkPolicy:
  enabled: true
  egress:
    - to:
        - podSelector:
            matchLabels:
              strimzi.io/cluster: events
      ports:
        - port: 9093
