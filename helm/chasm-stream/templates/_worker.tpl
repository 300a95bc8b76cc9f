{{- define "chasm.workerPod" -}}
{{- $handover := include "chasm.handoverSeconds" . | int64 -}}
metadata:
  labels: {{- merge (include "chasm.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 4 }}
  annotations: {{- include "chasm.podAnnotations" . | nindent 4 }}
spec:
  {{- include "chasm.podSpec" . | nindent 2 }}
  # SIGTERM may come during one hand-over, and then starts the last.
  terminationGracePeriodSeconds: {{ add (mul $handover 2) 20 }}
  {{- with .Values.topologySpreadConstraints }}
  topologySpreadConstraints:
    {{- $workers := dict "matchLabels" (include "chasm.selector" $ | fromYaml) }}
    {{- range . }}
    - {{ set (deepCopy .) "labelSelector" (.labelSelector | default $workers) | toJson }}
    {{- end }}
  {{- end }}
  {{- with .Values.affinity }}
  affinity: {{- toYaml . | nindent 4 }}
  {{- else }}
  affinity:
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 100
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels: {{- include "chasm.selector" . | nindent 16 }}
  {{- end }}
  containers:
    - name: worker
      {{- include "chasm.container" . | nindent 6 }}
      args: [run]
      ports:
        - name: metrics
          containerPort: {{ include "chasm.port" . }}
      # /healthz passes while the worker compiles, restores or waits for Kafka. A restart helps none of them.
      startupProbe:
        httpGet: {path: /healthz, port: metrics}
        periodSeconds: 2
        timeoutSeconds: 5
        failureThreshold: 90
      livenessProbe:
        httpGet: {path: /healthz, port: metrics}
        periodSeconds: 10
        timeoutSeconds: 10
        failureThreshold: 6
      readinessProbe:
        httpGet: {path: /readyz, port: metrics}
        periodSeconds: 2
        timeoutSeconds: 5
        failureThreshold: 2
      resources: {{- toYaml .Values.resources | nindent 8 }}
      volumeMounts: {{- include "chasm.volumeMounts" . | nindent 8 }}
  volumes: {{- include "chasm.volumes" . | nindent 4 }}
{{- end -}}

{{/* A label that tells this revision's workers from older ones. */}}
{{- define "chasm.workerDigest" -}}
{{ include "chasm.workerPod" . | fromYaml | toJson | sha256sum | trunc 10 }}
{{- end -}}

{{- define "chasm.rollingUpdate" -}}
{{- $spare := dig "rollout" "sparePod" true (pick .Values "rollout") -}}
{{ dict "maxSurge" (ternary 1 0 $spare) "maxUnavailable" (ternary 0 1 $spare) | toJson }}
{{- end -}}
