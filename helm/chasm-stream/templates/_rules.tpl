{{/* The group in files/alerts.yaml, scoped to this release, with its overrides, labels and links. */}}
{{- define "chasm.ruleGroup" -}}
{{- $options := .Values.prometheusRule -}}
{{- $storm := $options.stormSize | default 20 | int64 -}}
{{- $text := .Files.Get "files/alerts.yaml"
  | replace `job="chasm-stream"` (printf "job=%q" (include "chasm.job" .))
  | replace ">= 20\n" (printf ">= %d\n" $storm)
  | replace "20 or more" (printf "%d or more" $storm) -}}
{{- $links := dict
  "console_url" (list "http://localhost:9465" (include "chasm.consoleUrl" .))
  "dashboard_url" (list "http://localhost:3000/d/chasm-stream" (include "chasm.dashboardUrl" .)) -}}
{{- $group := first (fromYaml $text).groups -}}
{{- if (.Values.grafanaAlerts).enabled -}}
{{- $_ := set $group "rules" (concat $group.rules (.Files.Get "files/grafana-only.yaml" | fromYamlArray)) -}}
{{- end -}}
{{- $rules := list -}}
{{- range $rule := $group.rules -}}
{{- $override := get $options.overrides $rule.alert | default dict -}}
{{- if and $override.for (eq ($rule.for | default "0m") "0m") -}}
{{- fail (printf "%s reports an event that passes, so a `for` could lose it." $rule.alert) -}}
{{- end -}}
{{- if dig "enabled" true $override -}}
{{- $_ := mergeOverwrite $rule (pick $override "for") -}}
{{- $_ = mergeOverwrite $rule.labels (dict "namespace" $.Release.Namespace) $options.alertLabels (pick $override "severity") -}}
{{- with $options.runbookUrl -}}
{{- $_ = set $rule.annotations "runbook_url" (printf "%s#%s" . (lower $rule.alert)) -}}
{{- end -}}
{{- range $name, $addresses := $links -}}
{{- if and (hasKey $rule.annotations $name) (last $addresses) -}}
{{- $_ = set $rule.annotations $name (get $rule.annotations $name | replace (first $addresses) (last $addresses)) -}}
{{- else -}}
{{- $_ = unset $rule.annotations $name -}}
{{- end -}}
{{- end -}}
{{- $rules = append $rules $rule -}}
{{- end -}}
{{- end -}}
{{- set $group "rules" $rules | toJson -}}
{{- end -}}

{{/* Without an address of its own, the console is reached by `kubectl port-forward`. */}}
{{- define "chasm.consoleUrl" -}}
{{- with .Values.console -}}
{{ .url | default (ternary "http://localhost:9465" "" .enabled) | trimSuffix "/" }}
{{- end -}}
{{- end -}}

{{- define "chasm.dashboardUrl" -}}
{{- with .Values.dashboard.grafanaUrl -}}
{{ trimSuffix "/" . }}/d/{{ $.Values.dashboard.enabled | ternary (include "chasm.uid" $) "chasm-stream" }}
{{- end -}}
{{- end -}}

{{/* A contact point's settings, checked here because a wrong one stops Grafana. Takes `root` and `given`. */}}
{{- define "chasm.contactSettings" -}}
{{- $known := .root.Files.Get "files/contact-points.yaml" | fromYaml -}}
{{- $type := get $known .given.type -}}
{{- if not $type -}}
{{- fail (printf "grafanaAlerts.contactPoint.type must be one of %s. Make any other in Grafana." (keys $known | sortAlpha | join ", ")) -}}
{{- end -}}
{{- $settings := merge (deepCopy (.given.settings | default dict)) ($type.defaults | default dict) -}}
{{- $isWhole := false -}}
{{- range $type.needs -}}
{{- $has := true -}}
{{- range . -}}
{{- $has = and $has (kindIs "string" (get $settings .)) (get $settings .) -}}
{{- end -}}
{{- $isWhole = or $isWhole $has -}}
{{- end -}}
{{- if not $isWhole -}}
{{- fail (printf "grafanaAlerts.contactPoint.settings needs %s, as text, or Grafana won't start." (first $type.needs | join " and ")) -}}
{{- end -}}
{{- toJson $settings -}}
{{- end -}}
