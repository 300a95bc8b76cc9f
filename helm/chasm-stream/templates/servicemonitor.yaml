{{- if .Values.serviceMonitor.enabled -}}
{{- include "chasm.requireKind" (dict "root" . "value" "serviceMonitor.enabled" "kind" "monitoring.coreos.com/v1/ServiceMonitor" "owner" "the Prometheus Operator") -}}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "chasm.metadata" (dict "root" . "labels" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "chasm.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings:
        - action: replace
          targetLabel: job
          replacement: {{ include "chasm.job" . }}
        - action: replace
          sourceLabels: [__meta_kubernetes_pod_name]
          targetLabel: instance
{{- end }}
