apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  maxUnavailable: 1
  # Every worker is unready while Kafka is down, and that must not block a node's drain.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "chasm.selector" . | nindent 6 }}
