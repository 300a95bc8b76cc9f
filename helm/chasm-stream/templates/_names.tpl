{{/* A Service's name must start with a letter and hold no dot, which a release's need not. */}}
{{- define "chasm.name" -}}
{{- $name := .Release.Name | replace "." "-" -}}
{{- if not (and (contains "chasm" $name) (regexMatch "^[a-z]" $name)) -}}
{{- $name = printf "chasm-%s" $name -}}
{{- end -}}
{{- .Values.fullnameOverride | default $name -}}
{{- end -}}

{{/* The job label, by which rules and the dashboard tell one release from another. */}}
{{- define "chasm.job" -}}
{{ .Release.Namespace }}/{{ include "chasm.name" . }}
{{- end -}}

{{/* Grafana refuses a second dashboard with the same uid, so each release has its own. */}}
{{- define "chasm.uid" -}}
chasm-{{ include "chasm.job" . | sha256sum | trunc 12 }}
{{- end -}}

{{- define "chasm.group" -}}
{{ .Values.config.group_id | default (printf "chasm-%s" .Values.config.input_topic) }}
{{- end -}}

{{- define "chasm.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Another name, because the workers' Service, budget and policy select by theirs. */}}
{{- define "chasm.consoleSelector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}-console
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Takes the root context as `root`, and optionally `labels`, a `selector` and a `suffix` for the name. */}}
{{- define "chasm.metadata" -}}
{{- $root := .root -}}
{{- $labels := include (.selector | default "chasm.selector") $root | fromYaml -}}
{{- $_ := set $labels "app.kubernetes.io/version" $root.Chart.AppVersion -}}
{{- $_ = set $labels "app.kubernetes.io/managed-by" $root.Release.Service -}}
name: {{ include "chasm.name" $root }}{{ .suffix | default "" }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- merge $labels (.labels | default dict) | toYaml | nindent 2 }}
{{- end -}}
