{{/* JSON, because toYaml writes 1000000 as 1e+06. */}}
{{- define "chasm.config" -}}
{{- $config := deepCopy .Values.config -}}
{{- $_ := required "Set config.bootstrap_servers to your Kafka brokers, as host:port." $config.bootstrap_servers -}}
{{- $_ = required "Set config.input_topic to the topic to watch." $config.input_topic -}}
{{- $_ = set $config "max_state_bytes" (include "chasm.maxStateBytes" . | int64) -}}
{{- $_ = set $config "handover_timeout" (include "chasm.handoverSeconds" . | int64) -}}
{{- $_ = set $config "metrics_host" ($config.metrics_host | default "0.0.0.0") -}}
{{- $_ = set $config "metrics_port" (include "chasm.port" . | int64) -}}
{{- $_ = set $config "kafka" (include "chasm.kafkaProperties" . | fromJson) -}}
{{- toJson $config -}}
{{- end -}}

{{- define "chasm.port" -}}
{{ .Values.config.metrics_port | default 9464 | int64 }}
{{- end -}}

{{- define "chasm.handoverSeconds" -}}
{{ include "chasm.seconds" (.Values.config.handover_timeout | default 20) }}
{{- end -}}

{{/*
The process needs a reserve beside its keys. New keys may fill half of the rest,
because a worker always takes over the keys of one that has gone.
*/}}
{{- define "chasm.maxStateBytes" -}}
{{- $limit := .Values.resources.limits.memory -}}
{{- $room := sub (include "chasm.bytes" $limit) (include "chasm.bytes" "512Mi") -}}
{{- if le $room 0 -}}
{{- fail (printf "resources.limits.memory is %v, but a worker needs more than 512Mi." $limit) -}}
{{- end -}}
{{- $request := dig "requests" "memory" $limit .Values.resources -}}
{{- if gt (include "chasm.bytes" $request | int64) (include "chasm.bytes" $limit | int64) -}}
{{- fail (printf "resources.requests.memory (%v) is above resources.limits.memory (%v)." $request $limit) -}}
{{- end -}}
{{- $bytes := include "chasm.bytes" (.Values.config.max_state_bytes | default (div $room 2)) | int64 -}}
{{- if gt $bytes $room -}}
{{- fail (printf "config.max_state_bytes must be at least 512Mi below resources.limits.memory (%v)." $limit) -}}
{{- end -}}
{{- $bytes -}}
{{- end -}}
