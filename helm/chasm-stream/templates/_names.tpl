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

{{/* Of several input topics, the first gives the default names. */}}
{{- define "chasm.firstInput" -}}
{{ .Values.config.input_topic | join "," | splitList "," | first | trim }}
{{- end -}}

{{- define "chasm.group" -}}
{{ .Values.config.group_id | default (printf "chasm-%s" (include "chasm.firstInput" .)) }}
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

{{- define "chasm.toolSelector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}-tools
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* No policy of the chart selects these, as they must reach the API server. */}}
{{- define "chasm.hookSelector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}-hooks
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* Takes `root`, and optionally a `suffix` and the `longest` name of the kind. A hash keeps a cut name apart. */}}
{{- define "chasm.resourceName" -}}
{{- $name := include "chasm.name" .root -}}
{{- $suffix := .suffix | default "" -}}
{{- $room := sub (.longest | default 63) (len $suffix) | int -}}
{{- if gt (len $name) $room -}}
{{- $name = printf "%s-%s" (trunc (sub $room 7 | int) $name) (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- print $name $suffix -}}
{{- end -}}

{{/* Takes what chasm.resourceName does, and optionally `labels` and a `selector`. */}}
{{- define "chasm.metadata" -}}
{{- $root := .root -}}
{{- $labels := include (.selector | default "chasm.selector") $root | fromYaml -}}
{{- $_ := set $labels "app.kubernetes.io/version" $root.Chart.AppVersion -}}
{{- $_ = set $labels "app.kubernetes.io/managed-by" $root.Release.Service -}}
name: {{ include "chasm.resourceName" . | quote }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- merge $labels (.labels | default dict) | toYaml | nindent 2 }}
{{- end -}}
