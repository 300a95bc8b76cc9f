{{- $handover := include "chasm.handoverSeconds" . | int64 -}}
{{- $plan := include "chasm.replicas" . | fromJson -}}
{{- $pod := include "chasm.workerPod" . | fromYaml -}}
{{- $_ := set $pod.metadata.labels "chasm-stream/template" (include "chasm.workerDigest" .) -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
  {{- if not (hasKey $plan "replicas") }}
  annotations: {chasm-stream/scaled-by: keda}
  {{- end }}
spec:
  {{- if hasKey $plan "replicas" }}
  replicas: {{ int64 $plan.replicas }}
  {{- end }}
  selector:
    matchLabels: {{- include "chasm.selector" . | nindent 6 }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {{ include "chasm.rollingUpdate" . }}
  # A new worker is ready before the others hand it partitions, and unready again while it restores them.
  minReadySeconds: {{ add $handover 10 }}
  progressDeadlineSeconds: {{ add $handover 1800 }}
  template: {{- toYaml $pod | nindent 4 }}
