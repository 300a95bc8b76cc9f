{{- $command := list "sh" "/opt/entrypoint.sh" "check" -}}
{{- $pod := include "chasm.toolPod" (dict "root" . "component" "test" "command" $command "spec" (dict "restartPolicy" "Never")) | fromYaml -}}
{{- $metadata := include "chasm.metadata" (dict "root" . "suffix" "-test" "selector" "chasm.toolSelector") | fromYaml -}}
{{- $_ := set $metadata "annotations" (dict "helm.sh/hook" "test") -}}
apiVersion: v1
kind: Pod
{{ merge $pod (dict "metadata" $metadata) | toYaml }}
