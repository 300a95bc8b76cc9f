{{/* A Service's name must start with a letter and hold no dot, which a release's need not. */}}
{{- define "chasm.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (and (contains "chasm" $name) (regexMatch "^[a-z]" $name)) -}}
{{- $name = printf "chasm-%s" $name -}}
{{- end -}}
{{- $name -}}
{{- end -}}

{{/* The job label, by which rules and the dashboard tell one release from another. */}}
{{- define "chasm.job" -}}
{{ .Release.Namespace }}/{{ include "chasm.name" . }}
{{- end -}}

{{- define "chasm.group" -}}
{{ .Values.config.group_id | default (printf "chasm-%s" .Values.config.input_topic) }}
{{- end -}}

{{- define "chasm.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Takes the root context as `root`, and optionally `labels` and a `suffix` for the name. */}}
{{- define "chasm.metadata" -}}
{{- $root := .root -}}
{{- $labels := include "chasm.selector" $root | fromYaml -}}
{{- $_ := set $labels "app.kubernetes.io/version" $root.Chart.AppVersion -}}
{{- $_ = set $labels "app.kubernetes.io/managed-by" $root.Release.Service -}}
name: {{ include "chasm.name" $root }}{{ .suffix | default "" }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- merge $labels (.labels | default dict) | toYaml | nindent 2 }}
{{- end -}}
