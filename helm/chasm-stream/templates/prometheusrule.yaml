{{- if .Values.prometheusRule.enabled -}}
{{- $options := .Values.prometheusRule -}}
{{- $scoped := .Files.Get "files/alerts.yaml" | replace `job="chasm-stream"` (printf "job=%q" (include "chasm.job" .)) -}}
{{- $group := first (fromYaml $scoped).groups -}}
{{- $rules := list -}}
{{- range $rule := $group.rules -}}
{{- $override := get $options.overrides $rule.alert | default dict -}}
{{- if and $override.for (not $rule.for) -}}
{{- fail (printf "%s reports an event that passes, so a `for` could lose it." $rule.alert) -}}
{{- end -}}
{{- if dig "enabled" true $override -}}
{{- $_ := mergeOverwrite $rule (pick $override "for") -}}
{{- $_ = mergeOverwrite $rule.labels (dict "namespace" $.Release.Namespace) $options.alertLabels (pick $override "severity") -}}
{{- with $options.runbookUrl -}}
{{- $_ = set $rule.annotations "runbook_url" (printf "%s#%s" . (lower $rule.alert)) -}}
{{- end -}}
{{- $rules = append $rules $rule -}}
{{- end -}}
{{- end -}}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "chasm.metadata" (dict "root" . "labels" $options.labels) | nindent 2 }}
spec:
  groups: {{- set $group "rules" $rules | list | toYaml | nindent 4 }}
{{- end }}
