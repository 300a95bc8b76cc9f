{{/*
Who sets the workers' number. Gives JSON with:
  replicas  for the manifest. With KEDA it is left out, or a rollback would bring back an old number.
  hooks     the operations before which the field must be freed of its owners: see free-replicas.yaml.
*/}}
{{- define "chasm.replicas" -}}
{{- $keda := .Values.keda.enabled -}}
{{- $live := lookup "apps/v1" "Deployment" .Release.Namespace (include "chasm.name" .) -}}
{{- $isApplied := false -}}
{{- $isInTheWay := false -}}
{{- range dig "metadata" "managedFields" list $live -}}
{{- $spec := dig "fieldsV1" "f:spec" dict . -}}
{{- $isHelm := and (eq .operation "Apply") (hasKey $spec "f:selector") -}}
{{- $isApplied = or $isApplied $isHelm -}}
{{- $isInTheWay = or $isInTheWay (and (hasKey $spec "f:replicas") (eq $isHelm $keda)) -}}
{{- end -}}
{{- /* Only a cluster lists kinds, so `helm template` gets no hooks. */ -}}
{{- $isServerSide := and
  (semverCompare ">=4.0.0-0" .Capabilities.HelmVersion.Version)
  (.Capabilities.APIVersions.Has "apps/v1/Deployment")
  (or $isApplied (not $live)) -}}

{{- $plan := dict -}}
{{- if $isServerSide -}}
{{- $_ := set $plan "hooks" (ternary "pre-upgrade,pre-rollback" "pre-rollback" $isInTheWay) -}}
{{- end -}}
{{- $wasSet := and $live .Release.IsUpgrade (not (dig "metadata" "annotations" "chasm-stream/scaled-by" "" $live)) -}}
{{- if not $keda -}}
{{- $_ := set $plan "replicas" .Values.replicaCount -}}
{{- else if and $wasSet (not $isServerSide) -}}
{{- /* A client-side patch that removes the field scales to one pod, so this repeats its value. */ -}}
{{- $_ := set $plan "replicas" (and $live.spec.replicas (max $live.spec.replicas .Values.keda.minReplicas)) -}}
{{- end -}}
{{- toJson $plan -}}
{{- end -}}
