apiVersion: v1
kind: ConfigMap
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
data:
  config.json: | {{- include "chasm.config" . | nindent 4 }}
