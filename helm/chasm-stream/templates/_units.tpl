{{/* Bytes in a number, a Kubernetes quantity (2Gi) or a size as the worker writes it (2GiB). */}}
{{- define "chasm.bytes" -}}
{{- if kindIs "string" . -}}
{{- $units := dict "" 1 "k" 1e3 "m" 1e6 "g" 1e9 "t" 1e12 "ki" 1024 "mi" 1048576 "gi" 1073741824 "ti" 1099511627776 -}}
{{- $unit := regexFind "[A-Za-z]*$" . | lower | trimSuffix "b" -}}
{{- mulf (regexFind "^[0-9.]+" .) (get $units $unit) | int64 -}}
{{- else -}}
{{- int64 . -}}
{{- end -}}
{{- end -}}

{{/* Whole seconds in a number or a duration (30s, 2m). */}}
{{- define "chasm.seconds" -}}
{{- if kindIs "string" . -}}
{{- mulf (regexFind "^[0-9.]+" .) (hasSuffix "m" . | ternary 60 1) | ceil | int64 -}}
{{- else -}}
{{- ceil . | int64 -}}
{{- end -}}
{{- end -}}
