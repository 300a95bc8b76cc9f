{{- /* Pods of an earlier chart read their settings from this. It stays as it is while any may still start. */ -}}
{{- $name := include "chasm.name" . -}}
{{- $former := lookup "v1" "ConfigMap" .Release.Namespace $name -}}
{{- if eq (dig "metadata" "annotations" "meta.helm.sh/release-name" "" $former) .Release.Name -}}
{{- $isMounted := false -}}
{{- range (lookup "apps/v1" "ReplicaSet" .Release.Namespace "").items -}}
{{- if .spec.replicas -}}
{{- range .spec.template.spec.volumes -}}
{{- $isMounted = or $isMounted (eq (dig "configMap" "name" "" .) $name) -}}
{{- end -}}
{{- end -}}
{{- end -}}
{{- if $isMounted -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
data: {{ toJson $former.data }}
{{- end -}}
{{- end -}}
