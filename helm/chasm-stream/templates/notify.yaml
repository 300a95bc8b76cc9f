{{- if (.Values.notify).enabled -}}
{{- $notify := .Values.notify -}}
{{- $labels := set (include "chasm.toolSelector" . | fromYaml) "app.kubernetes.io/component" "notify" -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "chasm.metadata" (dict "root" . "suffix" "-notify" "selector" "chasm.toolSelector") | nindent 2 }}
spec:
  selector:
    matchLabels: {{ toJson $labels }}
  # Two pods at once would each send every incident.
  strategy: {type: Recreate}
  template:
    metadata:
      labels: {{ merge $labels .Values.podLabels | toJson }}
      annotations: {{- include "chasm.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "chasm.podSpec" . | nindent 6 }}
      {{- include "chasm.nodeAffinity" . | nindent 6 }}
      containers:
        - name: notify
          {{- include "chasm.container" . | nindent 10 }}
          args:
            - notify
            - --to-file=/etc/chasm-stream/notify/urls
            {{- with include "chasm.consoleUrl" . }}
            - {{ printf "--console-url=%s" . | quote }}
            {{- end }}
          resources: {{- toYaml $notify.resources | nindent 12 }}
          volumeMounts: {{- include "chasm.volumeMounts" . | nindent 12 }}
            - {name: notify, mountPath: /etc/chasm-stream/notify, readOnly: true}
      volumes: {{- include "chasm.volumes" . | nindent 8 }}
        - name: notify
          secret:
            secretName: {{ required "Set notify.secret to a Secret that holds Apprise URLs." $notify.secret | quote }}
            defaultMode: 288
            items:
              - {key: {{ $notify.urlsKey | default "urls" | quote }}, path: urls}
{{- end }}
