{{- $credentials := include "chasm.credentials" . | fromJsonArray -}}
{{- if and .Values.keda.enabled $credentials -}}
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  secretTargetRef:
    {{- range $credentials }}
    - {parameter: {{ .keda }}, name: {{ .secret | quote }}, key: {{ .key | quote }}}
    {{- end }}
  {{- if .Values.kafka.sasl.secret }}
  env:
    - {parameter: username, name: CHASM_KAFKA_SASL_USERNAME, containerName: worker}
  {{- end }}
{{- end }}
