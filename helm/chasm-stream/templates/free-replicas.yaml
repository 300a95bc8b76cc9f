{{- /* Without this, Helm 4 conflicts with whoever has scaled the workers, and stops half way. */ -}}
{{- with $hooks := (include "chasm.replicas" . | fromJson).hooks -}}
{{- $metadata := include "chasm.metadata" (dict "root" $ "suffix" "-replicas" "selector" "chasm.hookSelector") -}}
{{- $name := (fromYaml $metadata).name -}}
{{- $annotations := dict "helm.sh/hook" $hooks "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- $metadata | nindent 2 }}
  annotations: {{ toJson $annotations }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- $metadata | nindent 2 }}
  annotations: {{ toJson $annotations }}
rules:
  - apiGroups: [apps]
    resources: [deployments]
    resourceNames: [{{ include "chasm.name" $ | quote }}]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- $metadata | nindent 2 }}
  annotations: {{ toJson $annotations }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ $.Release.Namespace | quote }}}
---
apiVersion: batch/v1
kind: Job
metadata: {{- $metadata | nindent 2 }}
  annotations: {{ merge (dict "helm.sh/hook-weight" "1") $annotations | toJson }}
spec:
  backoffLimit: 2
  activeDeadlineSeconds: 240
  template:
    metadata:
      labels: {{ merge (include "chasm.hookSelector" $ | fromYaml) $.Values.podLabels | toJson }}
      annotations: {{ toJson $.Values.podAnnotations }}
    spec:
      {{- $own := dict "serviceAccountName" $name "automountServiceAccountToken" true "restartPolicy" "Never" }}
      {{- mergeOverwrite (include "chasm.podSpec" $ | fromYaml) $own | toYaml | nindent 6 }}
      {{- include "chasm.nodeAffinity" $ | nindent 6 }}
      containers:
        - name: free-replicas
          {{- omit (include "chasm.container" $ | fromYaml) "env" "envFrom" | toYaml | nindent 10 }}
          command: {{ list "python" "-c" ($.Files.Get "files/free_replicas.py") $.Release.Namespace (include "chasm.name" $) | toJson }}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {{ merge (dict "memory" "128Mi") $.Values.resources.limits | toJson }}
{{- end -}}
