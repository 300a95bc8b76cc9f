{{/* What the chart's pods have in common. */}}

{{/* The settings are part of the pod, so one that replaces an old pod gets that revision's. */}}
{{- define "chasm.podAnnotations" -}}
{{- $config := include "chasm.config" . -}}
{{- if gt (len $config) 250000 -}}
{{- fail (printf "config takes %d bytes as JSON, and a pod's annotations have room for 250000." (len $config)) -}}
{{- end -}}
{{- $own := dict "chasm-stream/config" $config -}}
{{- range $name, $text := .Values.calendars -}}
{{- $_ := set $own (printf "chasm-stream/calendar-%s" $name) $text -}}
{{- end -}}
{{- if gt (len (values $own | join "")) 250000 -}}
{{- fail "config and calendars must fit in 250000 bytes of a pod's annotations. Mount a larger calendar with extraVolumes." -}}
{{- end -}}
{{- merge $own .Values.podAnnotations | toYaml -}}
{{- end -}}

{{- define "chasm.nodeAffinity" -}}
{{- with .Values.affinity.nodeAffinity -}}
affinity:
  nodeAffinity: {{- toYaml . | nindent 4 }}
{{- end -}}
{{- end -}}

{{- define "chasm.podSpec" -}}
# A Service named chasm-* would add CHASM_* variables, which the worker takes for settings.
enableServiceLinks: false
automountServiceAccountToken: false
securityContext:
  {{- range $name, $value := .Values.podSecurityContext }}
  {{ $name }}: {{ toJson $value }}
  {{- end }}
{{- range $name := list "imagePullSecrets" "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" }}
{{- with get $.Values $name }}
{{ $name }}: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- end -}}

{{- define "chasm.container" -}}
{{- $image := .Values.image -}}
{{- $repository := required "Set image.repository. No image is published: build deploy/Dockerfile and push it." $image.repository -}}
{{- $version := $image.digest | empty | ternary (printf ":%s" ($image.tag | default .Chart.AppVersion)) (printf "@%s" $image.digest) -}}
image: {{ print $repository $version | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
env:
  # As a variable, it also reaches `kubectl exec ... chasm-stream state`.
  - name: CHASM_CONFIG
    value: /etc/chasm-stream/config/config.json
  {{- with .Values.kafka.sasl }}
  {{- if .secret }}
  - name: CHASM_KAFKA_SASL_USERNAME
    {{- if .usernameKey }}
    valueFrom:
      secretKeyRef:
        name: {{ .secret | quote }}
        key: {{ .usernameKey | quote }}
    {{- else }}
    value: {{ .username | default .secret | quote }}
    {{- end }}
  {{- end }}
  {{- end }}
  {{- with .Values.config.metrics_host }}
  # The image's own variable would outrank the config file.
  - name: CHASM_METRICS_HOST
    value: {{ quote . }}
  {{- end }}
  {{- with .Values.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- with .Values.envFrom }}
envFrom: {{- toYaml . | nindent 2 }}
{{- end }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]
{{- end -}}

{{- define "chasm.volumeMounts" -}}
- {name: config, mountPath: /etc/chasm-stream/config, readOnly: true}
- {name: tmp, mountPath: /tmp}
{{- if include "chasm.credentials" . | fromJsonArray }}
- {name: kafka, mountPath: /etc/chasm-stream/kafka, readOnly: true}
{{- end }}
{{- if include "chasm.hasStrimziCa" . }}
- {name: kafka-cas, mountPath: /etc/chasm-stream/kafka-cas, readOnly: true}
{{- end }}
{{- with .Values.extraVolumeMounts }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{- define "chasm.volumes" -}}
- name: config
  downwardAPI:
    items:
      - path: config.json
        fieldRef: {fieldPath: "metadata.annotations['chasm-stream/config']"}
      {{- range $name, $_ := .Values.calendars }}
      - path: {{ $name }}.ics
        fieldRef: {fieldPath: "metadata.annotations['chasm-stream/calendar-{{ $name }}']"}
      {{- end }}
- name: tmp
  emptyDir: {{ if .unlimitedTmp }}{}{{ else }}{sizeLimit: 256Mi}{{ end }}
{{- with include "chasm.credentials" . | fromJsonArray }}
- name: kafka
  projected:
    defaultMode: 288 # 0440: the pod's fsGroup may read.
    sources:
      {{- range . }}
      - secret:
          name: {{ .secret | quote }}
          items:
            - {key: {{ .key | quote }}, path: {{ .file }}}
      {{- end }}
{{- end }}
{{- if include "chasm.hasStrimziCa" . }}
# The whole Secret, because the old CA's certificate has a dated name. The image's entry point joins them.
- name: kafka-cas
  secret:
    secretName: {{ .Values.kafka.tls.caSecret | quote }}
    defaultMode: 288
{{- end }}
{{- with .Values.extraVolumes }}
{{ toYaml . }}
{{- end }}
{{- end -}}
