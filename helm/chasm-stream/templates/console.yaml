{{- if (.Values.console).enabled -}}
{{- $console := .Values.console -}}
{{- if eq (empty $console.passwordSecret) (empty $console.noPassword) -}}
{{- fail "Set either console.passwordSecret, or console.noPassword if something else guards the console." -}}
{{- end -}}
{{- $metadata := include "chasm.metadata" (dict "root" . "suffix" "-console" "selector" "chasm.consoleSelector") -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- $metadata | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "chasm.consoleSelector" . | nindent 6 }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {{ include "chasm.rollingUpdate" . }}
  template:
    metadata:
      labels: {{- merge (include "chasm.consoleSelector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations: {{- include "chasm.podAnnotations" . | nindent 8 }}
    spec:
      {{- include "chasm.podSpec" . | nindent 6 }}
      {{- include "chasm.nodeAffinity" . | nindent 6 }}
      containers:
        - name: console
          {{- include "chasm.container" . | nindent 10 }}
          args:
            - console
            - --host={{ .Values.config.metrics_host | default "0.0.0.0" }}
            - --port={{ $console.port }}
            - {{ $console.noPassword | ternary "--no-password" "--password-file=/etc/chasm-stream/console/password" }}
          ports:
            - name: http
              containerPort: {{ $console.port }}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
            failureThreshold: 6
          # New settings must fit the feed, as for a worker. Once ready, it stays so while Kafka is away.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 10
          resources: {{- toYaml $console.resources | nindent 12 }}
          volumeMounts: {{- include "chasm.volumeMounts" . | nindent 12 }}
            {{- if $console.passwordSecret }}
            - {name: console, mountPath: /etc/chasm-stream/console, readOnly: true}
            {{- end }}
      volumes: {{- include "chasm.volumes" . | nindent 8 }}
        {{- with $console.passwordSecret }}
        - name: console
          secret:
            secretName: {{ . | quote }}
            defaultMode: 288
            items:
              - {key: {{ $console.passwordKey | quote }}, path: password}
        {{- end }}
---
apiVersion: v1
kind: Service
metadata: {{- $metadata | nindent 2 }}
spec:
  selector: {{- include "chasm.consoleSelector" . | nindent 4 }}
  ports:
    - {name: http, port: {{ $console.port }}, targetPort: http}
{{- end }}
