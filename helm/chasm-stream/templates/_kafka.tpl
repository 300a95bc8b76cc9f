{{- define "chasm.usesTls" -}}
{{- with .Values.kafka.tls }}{{ if or .enabled .caSecret .clientSecret }}true{{ end }}{{ end -}}
{{- end -}}

{{/* A password goes before IAM, for the workers and so for KEDA. */}}
{{- define "chasm.mskRegion" -}}
{{- if not .Values.kafka.sasl.secret }}{{ .Values.config.msk_iam_region | default "" }}{{ end -}}
{{- end -}}

{{- define "chasm.hasStrimziCa" -}}
{{- if hasSuffix "-cluster-ca-cert" .Values.kafka.tls.caSecret }}true{{ end -}}
{{- end -}}

{{/* config.kafka, with the properties that point at the mounted Secrets. */}}
{{- define "chasm.kafkaProperties" -}}
{{- $tls := .Values.kafka.tls -}}
{{- $sasl := .Values.kafka.sasl -}}
{{- $own := dict -}}
{{- if include "chasm.usesTls" . -}}
{{- $_ := set $own "security.protocol" (include "chasm.mskRegion" . | empty | ternary "ssl" "sasl_ssl") -}}
{{- end -}}
{{- if $tls.caSecret -}}
{{- $_ := set $own "ssl.ca.location" "/etc/chasm-stream/kafka/ca.crt" -}}
{{- end -}}
{{- if $tls.clientSecret -}}
{{- $_ := set $own "ssl.certificate.location" "/etc/chasm-stream/kafka/user.crt" -}}
{{- $_ = set $own "ssl.key.location" "/etc/chasm-stream/kafka/user.key" -}}
{{- end -}}
{{- if $sasl.secret -}}
{{- $_ := set $own "security.protocol" (include "chasm.usesTls" . | empty | ternary "sasl_plaintext" "sasl_ssl") -}}
{{- $_ = set $own "sasl.mechanism" $sasl.mechanism -}}
{{- $_ = set $own "sasl.password.file" "/etc/chasm-stream/kafka/password" -}}
{{- else if or $sasl.username $sasl.usernameKey -}}
{{- fail "Set kafka.sasl.secret to the Secret that holds this user's password." -}}
{{- end -}}

{{- $given := .Values.config.kafka | default dict -}}
{{- range $name, $_ := $given -}}
{{- if hasKey $own $name -}}
{{- fail (printf "config.kafka sets %s, which kafka.tls or kafka.sasl already decides." $name) -}}
{{- else if regexMatch `(password|secret|passphrase|key\.pem)$` $name -}}
{{- fail (printf "config.kafka would put %s in the pods' annotations. Use kafka.sasl, or extraEnv with a secretKeyRef." $name) -}}
{{- else if hasSuffix "group.instance.id" $name -}}
{{- fail "config.kafka can't set group.instance.id: the workers would share it and fence each other." -}}
{{- end -}}
{{- end -}}
{{- if .Values.config.schema_registry_auth -}}
{{- fail "config would put schema_registry_auth in the pods' annotations. Set CHASM_SCHEMA_REGISTRY_AUTH in extraEnv from a Secret." -}}
{{- end -}}
{{- merge $own $given | toJson -}}
{{- end -}}

{{/* Each credential: its Secret and key, its file in the pod, and KEDA's name for it. */}}
{{- define "chasm.credentials" -}}
{{- $tls := .Values.kafka.tls -}}
{{- $sasl := .Values.kafka.sasl -}}
{{- $found := list -}}
{{- range list
  (dict "secret" $tls.caSecret "key" $tls.caKey "file" "ca.crt" "keda" "ca")
  (dict "secret" $tls.clientSecret "key" $tls.certificateKey "file" "user.crt" "keda" "cert")
  (dict "secret" $tls.clientSecret "key" $tls.privateKeyKey "file" "user.key" "keda" "key")
  (dict "secret" $sasl.secret "key" $sasl.passwordKey "file" "password" "keda" "password")
-}}
{{- if .secret }}{{ $found = append $found . }}{{ end -}}
{{- end -}}
{{- toJson $found -}}
{{- end -}}
