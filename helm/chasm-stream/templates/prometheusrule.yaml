{{- if .Values.prometheusRule.enabled -}}
{{- include "chasm.requireKind" (dict "root" . "value" "prometheusRule.enabled" "kind" "monitoring.coreos.com/v1/PrometheusRule" "owner" "the Prometheus Operator") -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "chasm.metadata" (dict "root" . "labels" .Values.prometheusRule.labels) | nindent 2 }}
spec:
  groups: {{- include "chasm.ruleGroup" . | fromJson | list | toYaml | nindent 4 }}
{{- end }}
