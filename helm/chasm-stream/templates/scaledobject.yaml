{{- if .Values.keda.enabled -}}
{{- if gt (int .Values.keda.minReplicas) (int .Values.keda.maxReplicas) -}}
{{- fail "keda.minReplicas is above keda.maxReplicas." -}}
{{- end -}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  scaleTargetRef:
    name: {{ include "chasm.name" . }}
  minReplicaCount: {{ .Values.keda.minReplicas }}
  maxReplicaCount: {{ .Values.keda.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      # Each change moves partitions, and their restores cause lag of their own.
      behavior:
        scaleUp:
          stabilizationWindowSeconds: 180
          policies:
            - {type: Pods, value: 2, periodSeconds: 300}
        scaleDown:
          stabilizationWindowSeconds: 1800
          policies:
            - {type: Pods, value: 1, periodSeconds: 900}
  triggers:
    - type: kafka
      metadata:
        bootstrapServers: {{ .Values.config.bootstrap_servers | quote }}
        topic: {{ .Values.config.input_topic | quote }}
        consumerGroup: {{ include "chasm.group" . | quote }}
        lagThreshold: {{ .Values.keda.lagThreshold | int64 | quote }}
        offsetResetPolicy: {{ eq (.Values.config.start_from | default "") "latest" | ternary "latest" "earliest" }}
        # KEDA's default protocol version is older than Kafka 4 supports.
        version: 2.1.0
        {{- if include "chasm.usesTls" . }}
        tls: enable
        {{- end }}
        {{- if .Values.kafka.sasl.secret }}
        sasl: {{ get (dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512") .Values.kafka.sasl.mechanism }}
        {{- end }}
      {{- if include "chasm.credentials" . | fromJsonArray }}
      authenticationRef:
        name: {{ include "chasm.name" . }}
      {{- end }}
{{- end }}
