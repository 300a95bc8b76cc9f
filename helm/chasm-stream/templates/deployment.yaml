{{- $handover := include "chasm.handoverSeconds" . | int64 -}}
{{- $credentials := include "chasm.credentials" . | fromJsonArray -}}
{{- $repository := required "Set image.repository. No image is published: build deploy/Dockerfile and push it." .Values.image.repository -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "chasm.metadata" (dict "root" .) | nindent 2 }}
spec:
  {{- if not .Values.keda.enabled }}
  replicas: {{ .Values.replicaCount }}
  {{- end }}
  selector:
    matchLabels: {{- include "chasm.selector" . | nindent 6 }}
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      maxUnavailable: 0
  # A new worker is ready before the others hand it partitions, and unready again while it restores them.
  minReadySeconds: {{ add $handover 10 }}
  progressDeadlineSeconds: {{ add $handover 1800 }}
  template:
    metadata:
      labels: {{- merge (include "chasm.selector" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        checksum/config: {{ include "chasm.config" . | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      # A Service named chasm-* would add CHASM_* variables, which the worker takes for settings.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # SIGTERM may come during one hand-over, and then starts the last.
      terminationGracePeriodSeconds: {{ add (mul $handover 2) 20 }}
      securityContext:
        {{- range $name, $value := .Values.podSecurityContext }}
        {{ $name }}: {{ toJson $value }}
        {{- end }}
      {{- range $name := list "imagePullSecrets" "serviceAccountName" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $name }}
      {{ $name }}: {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      {{- if not .Values.affinity }}
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: {{- include "chasm.selector" . | nindent 20 }}
      {{- end }}
      containers:
        - name: worker
          image: {{ printf "%s:%s" $repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [run]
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
            {{- with .Values.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports:
            - name: metrics
              containerPort: {{ include "chasm.port" . }}
          # /healthz passes while the worker compiles, restores or waits for Kafka. A restart helps none of them.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 90
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 2
          resources: {{- toYaml .Values.resources | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/chasm-stream/config, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            {{- if $credentials }}
            - {name: kafka, mountPath: /etc/chasm-stream/kafka, readOnly: true}
            {{- end }}
            {{- with .Values.extraVolumeMounts }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
      volumes:
        - name: config
          configMap:
            name: {{ include "chasm.name" . }}
        - name: tmp
          emptyDir:
            sizeLimit: 256Mi
        {{- with $credentials }}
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
        {{- with .Values.extraVolumes }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
