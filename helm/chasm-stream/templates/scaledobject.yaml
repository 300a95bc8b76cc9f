{{- if .Values.keda.enabled -}}
{{- include "chasm.requireKind" (dict "root" . "value" "keda.enabled" "kind" "keda.sh/v1alpha1/ScaledObject" "owner" "KEDA") -}}
{{- if gt (int .Values.keda.minReplicas) (int .Values.keda.maxReplicas) -}}
{{- fail "keda.minReplicas is above keda.maxReplicas." -}}
{{- end -}}
{{- $protocol := get (include "chasm.kafkaProperties" . | fromJson) "security.protocol" | lower -}}
{{- $region := include "chasm.mskRegion" . -}}
{{- if and (hasPrefix "sasl" $protocol) (not .Values.kafka.sasl.secret) (not $region) -}}
{{- fail "KEDA can sign in only with kafka.sasl or config.msk_iam_region, and not with config.kafka." -}}
{{- end -}}
{{- /* KEDA puts keda-hpa- before the name, and the whole may have 63 characters. */ -}}
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata: {{- include "chasm.metadata" (dict "root" . "longest" 54) | nindent 2 }}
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
        # With no topic, KEDA sums the lag on all that the group reads: each input, and the regrouped topic.
        consumerGroup: {{ include "chasm.group" . | quote }}
        lagThreshold: {{ .Values.keda.lagThreshold | int64 | quote }}
        offsetResetPolicy: {{ eq (.Values.config.start_from | default "") "latest" | ternary "latest" "earliest" }}
        # KEDA's default protocol version is older than Kafka 4 supports.
        version: 2.1.0
        {{- if or $region (hasSuffix "ssl" $protocol) }}
        tls: enable
        {{- end }}
        {{- if .Values.kafka.sasl.secret }}
        sasl: {{ get (dict "PLAIN" "plaintext" "SCRAM-SHA-256" "scram_sha256" "SCRAM-SHA-512" "scram_sha512") .Values.kafka.sasl.mechanism }}
        {{- else if $region }}
        sasl: oauthbearer
        saslTokenProvider: aws_msk_iam
        awsRegion: {{ quote $region }}
        {{- end }}
      {{- if or $region (include "chasm.credentials" . | fromJsonArray) }}
      authenticationRef:
        name: {{ include "chasm.name" . }}
      {{- end }}
{{- end }}
