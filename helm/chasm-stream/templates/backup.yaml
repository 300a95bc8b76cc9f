{{- if (.Values.backup).enabled -}}
{{- $backup := .Values.backup -}}
{{- $_ := required "Set backup.claim to the PersistentVolumeClaim that is to hold the backups." $backup.claim -}}
{{- $folder := printf "/backups/%s" (include "chasm.name" .) -}}
{{- $command := list "sh" "-c" (.Files.Get "files/backup.sh") "backup" $folder ($backup.keep | default 7 | int64 | toString) -}}
apiVersion: batch/v1
kind: CronJob
metadata: {{- include "chasm.metadata" (dict "root" . "suffix" "-backup" "longest" 52 "selector" "chasm.toolSelector") | nindent 2 }}
spec:
  schedule: {{ $backup.schedule | default "17 3 * * *" | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # One that hangs would hold up all that follow.
      activeDeadlineSeconds: 14400
      template:
        {{- include "chasm.toolPod" (dict "root" . "component" "backup" "command" $command "spec" (dict "restartPolicy" "Never") "backups" true) | nindent 8 }}
{{- end }}
