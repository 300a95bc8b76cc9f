{{- $credentials := include "chasm.credentials" . | fromJsonArray -}}
{{- $region := include "chasm.mskRegion" . -}}
{{- if and .Values.keda.enabled (or $credentials $region) -}}
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if $region }}
  podIdentity: {{ merge (dict) (.Values.keda.podIdentity | default dict) (dict "provider" "aws") | toJson }}
  {{- end }}
  {{- with $credentials }}
  secretTargetRef:
    {{- range . }}
    - {parameter: {{ .keda }}, name: {{ .secret | quote }}, key: {{ .key | quote }}}
    {{- end }}
  {{- end }}
  {{- if .Values.kafka.sasl.secret }}
  env:
    - {parameter: username, name: CHASM_KAFKA_SASL_USERNAME, containerName: worker}
  {{- end }}
{{- end }}
