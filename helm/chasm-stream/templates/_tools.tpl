{{/*
A pod that runs commands with the workers' image, settings and credentials.
Takes `root`, a `component`, a `command`, more of the pod's `spec`, and whether it mounts the `backups`.
*/}}
{{- define "chasm.toolPod" -}}
{{- $root := .root -}}
{{- $claim := and .backups ($root.Values.backup).claim -}}
{{- $labels := set (include "chasm.toolSelector" $root | fromYaml) "app.kubernetes.io/component" .component -}}
metadata:
  labels: {{ merge $labels $root.Values.podLabels | toJson }}
  annotations: {{- include "chasm.podAnnotations" $root | nindent 4 }}
spec:
  {{- toYaml .spec | nindent 2 }}
  {{- include "chasm.podSpec" $root | nindent 2 }}
  {{- include "chasm.nodeAffinity" $root | nindent 2 }}
  containers:
    - name: {{ .component }}
      {{- include "chasm.container" $root | nindent 6 }}
      command: {{ toJson .command }}
      # An export holds one partition's keys at a time, as a worker may have to.
      resources:
        requests: {cpu: 10m, memory: 256Mi}
        limits: {{ toJson $root.Values.resources.limits }}
      volumeMounts: {{- include "chasm.volumeMounts" $root | nindent 8 }}
        {{- if $claim }}
        - {name: backups, mountPath: /backups}
        {{- end }}
  # An import keeps a copy of stdin in /tmp.
  volumes: {{- include "chasm.volumes" (dict "Values" $root.Values "unlimitedTmp" true) | nindent 4 }}
    {{- with $claim }}
    - name: backups
      persistentVolumeClaim: {claimName: {{ quote . }}}
    {{- end }}
{{- end -}}
