image:
  # Required. Build deploy/Dockerfile and push it to your own registry.
  repository: ""
  # Default: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Workers beyond the number of input partitions stand by. Ignored when keda.enabled.
replicaCount: 2

# The worker's config file: any setting that `chasm-stream run --help` lists, such as arl0 or fields.
config:
  # Both are required.
  bootstrap_servers: ""
  input_topic: ""

# Credentials, from Secrets that exist in the release's namespace. The default keys are Strimzi's.
kafka:
  tls:
    # Implied by either Secret. On its own, it trusts the public CAs.
    enabled: false
    caSecret: ""
    caKey: ca.crt
    # For mutual TLS.
    clientSecret: ""
    certificateKey: user.crt
    privateKeyKey: user.key
  sasl:
    # Naming a Secret turns SASL on.
    secret: ""
    passwordKey: password
    # Default: the Secret's name, which is what Strimzi calls the user.
    username: ""
    # Or read the user name from this key of the Secret.
    usernameKey: ""
    # PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.
    mechanism: SCRAM-SHA-512

# A worker has one busy thread, so it needs no CPU limit. config.max_state_bytes follows the memory limit.
resources:
  requests:
    cpu: 500m
    memory: 2Gi
  limits:
    memory: 2Gi

serviceMonitor:
  enabled: false
  # Whatever your Prometheus selects by, such as `release: kube-prometheus-stack`.
  labels: {}
  interval: 15s

prometheusRule:
  enabled: false
  labels: {}
  # Added to every alert, for routing.
  alertLabels: {}
  # Where you host docs/runbooks.md. It gives each alert a runbook_url.
  runbookUrl: ""
  # By alert name: `enabled`, `for` and `severity`. For example, ChasmFeedSilent: {for: 2h}.
  overrides: {}

# The dashboard, as a ConfigMap for Grafana's sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}

keda:
  enabled: false
  # These workers must be able to hold every key, since lag says nothing about memory.
  minReplicas: 2
  maxReplicas: 8
  # Messages of lag for each worker.
  lagThreshold: 100000

networkPolicy:
  enabled: false
  # Peers that may reach /metrics, which names keys.
  scrapers:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
  # Egress rules for Kafka and any schema registry; DNS is added. Empty leaves egress open.
  egress: []

podSecurityContext:
  runAsNonRoot: true
  # On OpenShift, set these three to null.
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  seccompProfile:
    type: RuntimeDefault

serviceAccountName: ""
priorityClassName: ""
podLabels: {}
podAnnotations: {}
nodeSelector: {}
tolerations: []
# Default: prefer a node without another worker of this release.
affinity: {}
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
