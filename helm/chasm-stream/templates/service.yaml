apiVersion: v1
kind: Service
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  clusterIP: None
  # A worker that is restoring or stopping must still be scraped.
  publishNotReadyAddresses: true
  selector: {{- include "chasm.selector" . | nindent 4 }}
  ports:
    - name: metrics
      port: {{ include "chasm.port" . }}
      targetPort: metrics
