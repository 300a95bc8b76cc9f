{{- if (.Values.grafanaAlerts).enabled -}}
{{- $options := .Values.grafanaAlerts -}}
{{- $uid := include "chasm.uid" . -}}
{{- $folder := printf "%s %s" .Release.Namespace (include "chasm.name" .) -}}
{{- if .Values.prometheusRule.enabled -}}
{{- fail "With both grafanaAlerts.enabled and prometheusRule.enabled, every page would come twice." -}}
{{- end -}}

{{- /* Whether "resolved" is sent is up to the contact point, so events need one of their own. */ -}}
{{- $given := $options.contactPoint -}}
{{- $receivers := dict "states" $given.name "events" $given.nameForEvents -}}
{{- $contactPoints := list -}}
{{- if and $given.type (not $given.name) (not $given.nameForEvents) -}}
{{- range $sort := list "states" "events" -}}
{{- $_ := set $receivers $sort (printf "%s %s" $folder $sort) -}}
{{- $receiver := dict "uid" (printf "%s-%s" $uid $sort) "type" $given.type "settings" $given.settings "disableResolveMessage" (eq $sort "events") -}}
{{- $contactPoints = append $contactPoints (dict "name" (get $receivers $sort) "receivers" (list $receiver)) -}}
{{- end -}}
{{- else if or $given.type (not $given.name) (not $given.nameForEvents) -}}
{{- fail "Give grafanaAlerts.contactPoint either a type and settings, or a name and a nameForEvents." -}}
{{- end -}}

{{- $group := include "chasm.ruleGroup" . | fromJson -}}
{{- $rules := list -}}
{{- range $rule := $group.rules -}}
{{- $expr := regexReplaceAllLiteral `ALERTS_FOR_STATE\{[^}]*\}` $rule.expr "(vector(0) > 0)" -}}
{{- range $group.rules -}}
{{- $firing := printf `ALERTS{job=%q, alertname=%q, alertstate="firing"}` (include "chasm.job" $) .alert -}}
{{- $expr = replace $firing (printf "(%s)" .expr) $expr -}}
{{- end -}}
{{- $range := dict "from" 600 "to" 0 -}}
{{- /* A Prometheus rule fires for each series that it returns, even one of value 0. Grafana needs telling. */ -}}
{{- $rules = append $rules (dict
  "uid" (printf "%s %s" $folder $rule.alert | sha256sum | trunc 20)
  "title" $rule.alert
  "condition" "firing"
  "data" (list
    (dict "refId" "query" "datasourceUid" $options.dataSource "relativeTimeRange" $range
      "model" (dict "refId" "query" "expr" $expr "instant" true "range" false))
    (dict "refId" "firing" "datasourceUid" "__expr__" "relativeTimeRange" $range
      "model" (dict "refId" "firing" "type" "math" "expression" "is_number($query) || is_nan($query) || is_inf($query)")))
  "for" ($rule.for | default "0s")
  "noDataState" "OK"
  "execErrState" (eq $rule.alert "ChasmPrometheusUnreachable" | ternary "Alerting" "KeepLast")
  "labels" $rule.labels
  "annotations" (toJson $rule.annotations | replace " .Value " " .Values.query.Value " | fromJson)
  "notification_settings" (dict
    "receiver" (get $receivers (empty $rule.for | ternary "events" "states"))
    "group_by" (list "grafana_folder" "alertname" "job" "key" "incident")
    "group_wait" "45s"
    "group_interval" "5m")
) -}}
{{- end -}}
{{- $_ := merge (set $group "rules" $rules) (dict "folder" $folder) -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "chasm.metadata" (dict "root" . "suffix" "-alerts" "labels" $options.labels) | nindent 2 }}
data:
  {{ $uid }}-alerts.yaml: | {{- dict "apiVersion" 1 "contactPoints" $contactPoints "groups" (list $group) | toYaml | nindent 4 }}
{{- end }}
