# Every optional resource, with mutual TLS.
image:
  repository: registry.example.com/chasm-stream
  tag: 0.2.0-1
imagePullSecrets:
  - name: registry
config:
  bootstrap_servers: events-kafka-bootstrap.kafka.svc:9094
  input_topic: sensors
  group_id: pumps
  arl0: 100000000
  max_keys: 2000000
  handover_timeout: 1m
  watch_keys: [pump-01]
  schema_registry_url: https://registry.kafka.svc
  schema_registry_ca: /etc/registry/ca.crt
  kafka:
    fetch.max.bytes: 52428800
kafka:
  tls:
    caSecret: events-cluster-ca-cert
    clientSecret: worker
resources:
  requests:
    cpu: 1
    memory: 8Gi
  limits:
    memory: 8Gi
console:
  enabled: true
  url: https://pumps.example.com
  passwordSecret: console
notify:
  enabled: true
  secret: pager
backup:
  enabled: true
  claim: backups
toolbox:
  enabled: true
serviceMonitor:
  enabled: true
  labels:
    release: kube-prometheus-stack
prometheusRule:
  enabled: true
  labels:
    release: kube-prometheus-stack
  alertLabels:
    team: plant
  runbookUrl: https://git.example.com/chasm-stream/docs/runbooks.md
  overrides:
    ChasmFeedSilent:
      for: 2h
      severity: warning
    ChasmRejectsRising:
      enabled: false
dashboard:
  enabled: true
  grafanaUrl: https://grafana.example.com
  annotations:
    grafana_folder: Plant
keda:
  enabled: true
  lagThreshold: 1000000
networkPolicy:
  enabled: true
  consoleClients:
    - namespaceSelector:
        matchLabels:
          kubernetes.io/metadata.name: ingress
serviceAccountName: chasm
priorityClassName: monitoring
podLabels:
  team: plant
podAnnotations:
  example.com/owner: plant
nodeSelector:
  kubernetes.io/arch: amd64
tolerations:
  - key: dedicated
    operator: Exists
topologySpreadConstraints:
  - maxSkew: 1
    topologyKey: topology.kubernetes.io/zone
    whenUnsatisfiable: ScheduleAnyway
envFrom:
  - configMapRef:
      name: proxy
extraEnv:
  - name: CHASM_SCHEMA_REGISTRY_AUTH
    valueFrom:
      secretKeyRef:
        name: schema-registry
        key: auth
extraVolumes:
  - name: registry-ca
    configMap:
      name: registry-ca
extraVolumeMounts:
  - name: registry-ca
    mountPath: /etc/registry
    readOnly: true
