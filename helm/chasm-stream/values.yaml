image:
  # Required. Build deploy/Dockerfile and push it to your own registry.
  repository: ""
  # Default: the chart's appVersion.
  tag: ""
  # sha256:…, in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The name of the release's resources. Default: the release's, after `chasm-` unless it holds that.
fullnameOverride: ""

# Workers beyond the number of input partitions stand by. Ignored when keda.enabled.
replicaCount: 2

rollout:
  # A new pod starts before an old one stops, so the cluster needs room for one more. With false an old one
  # stops first, and a failed rollout leaves you a worker short and with no console.
  sparePod: true

# The worker's config file: any setting that `chasm-stream run --help` lists, such as page_every or fields.
config:
  # Both are required.
  bootstrap_servers: ""
  input_topic: ""
  # A budget for all keys together lets only the rarest incidents page.
  # pages: 5/week

# iCalendar files for config.expect, each mounted as /etc/chasm-stream/config/NAME.ics. A change restarts the pods.
# Give one with --set-file calendars.holidays=holidays.ics.
calendars: {}

# Credentials, from Secrets that exist in the release's namespace. The default keys are Strimzi's.
kafka:
  tls:
    # Implied by either Secret. On its own, it trusts the public CAs.
    enabled: false
    # Of a Secret named *-cluster-ca-cert, as Strimzi's is, every certificate is trusted.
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

# The read-only web page that a notification links to. It uses the workers' image, config and credentials.
console:
  enabled: false
  # Where people reach it, for links. Default: http://localhost:9465, as with `kubectl port-forward`.
  url: ""
  # A Secret with the password that browsers are asked for.
  passwordSecret: ""
  passwordKey: password
  # In place of a password, if something else guards the Service.
  noPassword: false
  port: 9465
  resources:
    requests:
      cpu: 100m
      memory: 512Mi
    limits:
      memory: 1Gi

# A pod that sends incidents to a chat, a pager or a webhook, for those who have no Alertmanager.
notify:
  enabled: false
  # A Secret whose key holds Apprise URLs, one a line.
  secret: ""
  urlsKey: urls
  resources:
    requests:
      cpu: 10m
      memory: 256Mi
    limits:
      memory: 512Mi

# A CronJob that exports what the keys have learned to /backups/NAME.
backup:
  enabled: false
  schedule: 17 3 * * *
  # A PersistentVolumeClaim that exists, with room for keep + 1 exports.
  claim: ""
  keep: 7

# An idle pod for `state` commands, with the workers' settings and credentials, and any backup.claim.
toolbox:
  enabled: false

# This and prometheusRule need the Prometheus Operator.
serviceMonitor:
  enabled: false
  # Whatever your Prometheus selects by, such as `release: kube-prometheus-stack`.
  labels: {}
  interval: 15s

prometheusRule:
  enabled: false
  labels: {}
  # The rest also shape grafanaAlerts.
  # So many silent keys become one alert.
  stormSize: 20
  # Added to every alert, for routing.
  alertLabels: {}
  # Where you host docs/runbooks.md. It gives each alert a runbook_url.
  runbookUrl: ""
  # By alert name: `enabled`, `for` and `severity`. For example, ChasmFeedSilent: {for: 2h}.
  overrides: {}

# The same rules for Grafana's own alerting, as a ConfigMap for its sidecar. Use this or prometheusRule.
grafanaAlerts:
  enabled: false
  labels:
    grafana_alert: "1"
  # The uid of the Prometheus data source.
  dataSource: prometheus
  # By default your notification policies route the alerts. A contact point that is named here must be right,
  # because Grafana doesn't start while a provisioned one is wrong or missing.
  contactPoint:
    # Grafana's type and settings. Leave secrets to its environment: pagerduty, {integrationKey: $PAGERDUTY_KEY}.
    type: ""
    settings: {}
    # Or one that exists. Any second one gets ChasmInputLost, and should have "Disable resolved message" on.
    name: ""
    nameForEvents: ""

# The dashboard, as a ConfigMap for Grafana's sidecar.
dashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
  annotations: {}
  # Where people reach Grafana. It gives alerts a dashboard_url.
  grafanaUrl: ""

keda:
  enabled: false
  # These workers must be able to hold every key, since lag says nothing about memory.
  minReplicas: 2
  maxReplicas: 8
  # Messages of lag for each worker.
  lagThreshold: 100000
  # With config.msk_iam_region: KEDA's podIdentity, such as {identityOwner: workload}. Default: its operator's role.
  podIdentity: {}

networkPolicy:
  enabled: false
  # Peers that may reach /metrics, which names keys.
  scrapers:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: monitoring
  # Peers that may reach the console, such as your ingress controller. `kubectl port-forward` needs none.
  consoleClients: []
  # Egress rules for Kafka, any schema registry and notify's addresses; DNS is added. Empty leaves egress open.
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
# For the workers. One without a labelSelector gets theirs.
topologySpreadConstraints: []
extraEnv: []
envFrom: []
extraVolumes: []
extraVolumeMounts: []
