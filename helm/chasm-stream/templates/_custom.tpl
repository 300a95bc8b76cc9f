{{/*
Names the value to change when a cluster lacks a custom resource. Takes `root`, `value`, `kind` and `owner`.
`helm template` finds no service account, and renders what it is asked for.
*/}}
{{- define "chasm.requireKind" -}}
{{- if not (.root.Capabilities.APIVersions.Has .kind) -}}
{{- if lookup "v1" "ServiceAccount" .root.Release.Namespace "default" -}}
{{- fail (printf "%s needs %s, but this cluster has no %s. Install that first, or turn the value off." .value .owner (base .kind)) -}}
{{- end -}}
{{- end -}}
{{- end -}}
