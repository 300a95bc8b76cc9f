# The least that an install needs.
image:
  repository: registry.example.com/chasm-stream
config:
  bootstrap_servers: kafka.kafka.svc:9092
  input_topic: sensors
