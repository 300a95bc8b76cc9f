{{- if (.Values.grafanaAlerts).enabled -}}
{{- $options := .Values.grafanaAlerts -}}
{{- $uid := include "chasm.uid" . -}}
{{- $folder := printf "%s %s" .Release.Namespace (include "chasm.name" .) -}}
{{- if .Values.prometheusRule.enabled -}}
{{- fail "With both grafanaAlerts.enabled and prometheusRule.enabled, every page would come twice." -}}
{{- end -}}

{{- /* Whether "resolved" is sent is up to the contact point, so events need one of their own. */ -}}
{{- $given := $options.contactPoint | default dict -}}
{{- $receivers := dict "states" $given.name "events" ($given.nameForEvents | default $given.name) -}}
{{- $contactPoints := list -}}
{{- if or (and $given.type (get $receivers "events")) (and $given.nameForEvents (not $given.name)) (and $given.settings (not $given.type)) -}}
{{- fail "Give grafanaAlerts.contactPoint either a type and settings, or a name." -}}
{{- else if $given.type -}}
{{- $settings := include "chasm.contactSettings" (dict "root" . "given" $given) | fromJson -}}
{{- range $sort := list "states" "events" -}}
{{- $_ := set $receivers $sort (printf "%s %s" $folder $sort) -}}
{{- $receiver := dict "uid" (printf "%s-%s" $uid $sort) "type" $given.type "settings" $settings "disableResolveMessage" (eq $sort "events") -}}
{{- $contactPoints = append $contactPoints (dict "name" (get $receivers $sort) "receivers" (list $receiver)) -}}
{{- end -}}
{{- end -}}

{{- /* Grafana keeps a provisioned rule until it is told to delete it, and so would go on paging by it. */ -}}
{{- $deleted := list -}}
{{- $retired := dict "ChasmChangeDetected" (dict "enabled" false) "ChasmAlarmStorm" (dict "enabled" false) -}}
{{- range $name, $override := merge $retired .Values.prometheusRule.overrides -}}
{{- if not (dig "enabled" true $override) -}}
{{- $deleted = append $deleted (dict "uid" (printf "%s %s" $folder $name | sha256sum | trunc 20)) -}}
{{- end -}}
{{- end -}}

{{- $group := include "chasm.ruleGroup" . | fromJson -}}
{{- $rules := list -}}
{{- range $rule := $group.rules -}}
{{- $expr := $rule.expr -}}
{{- range $group.rules -}}
{{- $firing := printf `ALERTS{job=%q, alertname=%q, alertstate="firing"}` (include "chasm.job" $) .alert -}}
{{- $expr = replace $firing (printf "(%s)" .expr) $expr -}}
{{- end -}}
{{- $range := dict "from" 600 "to" 0 -}}
{{- /* A Prometheus rule fires for each series that it returns, even one of value 0. Grafana needs telling. */ -}}
{{- $converted := dict
  "uid" (printf "%s %s" $folder $rule.alert | sha256sum | trunc 20)
  "title" $rule.alert
  "condition" "firing"
  "data" (list
    (dict "refId" "query" "datasourceUid" $options.dataSource "relativeTimeRange" $range
      "model" (dict "refId" "query" "expr" $expr "instant" true "range" false))
    (dict "refId" "firing" "datasourceUid" "__expr__" "relativeTimeRange" $range
      "model" (dict "refId" "firing" "type" "math" "expression" "is_number($query)")))
  "for" ($rule.for | default "0s")
  "noDataState" "OK"
  "execErrState" (eq $rule.alert "ChasmPrometheusUnreachable" | ternary "Alerting" "KeepLast")
  "labels" $rule.labels
  "annotations" (toJson $rule.annotations | replace " .Value " " .Values.query.Value " | fromJson) -}}
{{- with get $receivers (empty $rule.for | ternary "events" "states") -}}
{{- $by := list "grafana_folder" "alertname" "job" "key" "incident" -}}
{{- $_ := set $converted "notification_settings" (dict "receiver" . "group_by" $by "group_wait" "10s" "group_interval" "1m") -}}
{{- end -}}
{{- $rules = append $rules $converted -}}
{{- end -}}
{{- $_ := merge (set $group "rules" $rules) (dict "folder" $folder) -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "chasm.metadata" (dict "root" . "suffix" "-alerts" "labels" $options.labels) | nindent 2 }}
data:
  {{ $uid }}-alerts.yaml: | {{- dict "apiVersion" 1 "contactPoints" $contactPoints "deleteRules" $deleted "groups" (list $group) | toYaml | nindent 4 }}
{{- end }}
