{{- if .Values.networkPolicy.enabled -}}
{{- $options := .Values.networkPolicy -}}
{{- $guarded := list (dict "selector" "chasm.selector" "peers" $options.scrapers "port" "metrics") -}}
{{- $guarded = append $guarded (dict "selector" "chasm.toolSelector" "suffix" "-tools") -}}
{{- if (.Values.console).enabled -}}
{{- $guarded = append $guarded (dict "selector" "chasm.consoleSelector" "peers" $options.consoleClients "port" "http" "suffix" "-console") -}}
{{- end -}}
{{- range $pods := $guarded }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "chasm.metadata" (set $pods "root" $) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include $pods.selector $ | nindent 6 }}
  policyTypes: [Ingress{{ if $options.egress }}, Egress{{ end }}]
  {{- /* A rule without peers would admit everyone. */}}
  {{- with $pods.peers }}
  ingress:
    - from: {{- toYaml . | nindent 8 }}
      ports:
        - port: {{ $pods.port }}
  {{- end }}
  {{- with $options.egress }}
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
