{{- if (.Values.toolbox).enabled -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "chasm.metadata" (dict "root" . "suffix" "-toolbox" "selector" "chasm.toolSelector") | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "chasm.toolSelector" . | nindent 6 }}
      app.kubernetes.io/component: toolbox
  # The backups' volume may allow one node at a time.
  strategy: {type: Recreate}
  template:
    {{- /* As a container's first process, `sleep` ignores SIGTERM. */}}
    {{- $spec := dict "terminationGracePeriodSeconds" 1 }}
    {{- include "chasm.toolPod" (dict "root" . "component" "toolbox" "command" (list "sleep" "infinity") "spec" $spec "backups" true) | nindent 4 }}
{{- end }}
