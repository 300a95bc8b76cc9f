{{- $handover := include "chasm.handoverSeconds" . | int64 -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- else }}
  {{- /* Kubernetes answers the removal of this field by scaling to one pod, so an upgrade repeats its value. */}}
  {{- with lookup "apps/v1" "Deployment" .Release.Namespace (include "chasm.name" .) }}
  replicas: {{ max .spec.replicas $.Values.keda.minReplicas }}
  {{- end }}
  {{- end }}
  selector:
    matchLabels: {{- include "chasm.selector" . | nindent 6 }}
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  # A new worker is ready before the others hand it partitions, and unready again while it restores them.
  minReadySeconds: {{ add $handover 10 }}
  progressDeadlineSeconds: {{ add $handover 1800 }}
  template:
    metadata:
      labels: {{- merge (include "chasm.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations: {{- include "chasm.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "chasm.podSpec" . | nindent 6 }}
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
      affinity: {{- toYaml . | nindent 8 }}
      {{- else }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "chasm.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: worker
          {{- include "chasm.container" . | nindent 10 }}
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
          resources: {{- toYaml .Values.resources | nindent 12 }}
          volumeMounts: {{- include "chasm.volumeMounts" . | nindent 12 }}
      volumes: {{- include "chasm.volumes" . | nindent 8 }}
