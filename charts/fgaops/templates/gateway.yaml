{{- if .Values.gateway.enabled }}
{{- $gateway := .Values.gateway }}
{{- if and $gateway.noAuth $gateway.config.callers }}
{{- fail "gateway.noAuth would ignore gateway.config.callers" }}
{{- else if not (or $gateway.noAuth (hasKey $gateway.config "callers") $gateway.config.forward_auth) }}
{{- fail "the gateway needs gateway.config.callers, or gateway.noAuth: true" }}
{{- end }}
{{- $name := printf "%s-gateway" (include "fgaops.fullname" .) }}
{{- $args := list "gateway" "--config=/etc/fgaops/gateway.yaml" }}
{{- if $gateway.noAuth }}{{ $args = append $args "--no-auth" }}{{ end }}
{{- if not $gateway.readSecrets }}{{ $args = append $args "--no-read-secrets" }}{{ end }}
{{- if $gateway.tlsSecretName }}{{ $args = concat $args (list "--tls-cert-file=/etc/fgaops/tls.crt" "--tls-key-file=/etc/fgaops/tls.key") }}{{ end }}
{{- $checksum := dict "checksum/config" (toYaml $gateway.config | sha256sum) }}
{{- include "fgaops.workload" (dict "root" . "component" "gateway" "suffix" "-gateway" "port" 8080 "serviceAccount" $name "args" $args "own" $gateway "configMap" $name "checksum" $checksum) }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "fgaops.metadata" (list . "-gateway") | nindent 2 }}
data:
  gateway.yaml: |
    {{- toYaml $gateway.config | nindent 4 }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "fgaops.metadata" (list . "-gateway") | nindent 2 }}
spec:
  type: {{ $gateway.service.type }}
  selector:
    {{- include "fgaops.selector" (list . "gateway") | nindent 4 }}
  ports:
    - {name: {{ $gateway.tlsSecretName | empty | ternary "http" "https" }}, port: {{ $gateway.service.port }}, targetPort: http}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "fgaops.metadata" (list . "-gateway") | nindent 2 }}
{{- if .Values.rbac.create }}
{{- include "fgaops.grant" (dict "root" . "suffix" "-gateway" "serviceAccount" $name "namespaces" .Values.watchNamespaces "rules" (include "fgaops.gatewayRules" .)) }}
{{- $reviews := false }}
{{- range $gateway.config.callers }}{{ if .service_account }}{{ $reviews = true }}{{ end }}{{ end }}
{{- if $reviews }}
{{- include "fgaops.grant" (dict "root" . "suffix" "-token-review" "serviceAccount" $name "namespaces" list "rules" (include "fgaops.tokenReviewRules" .)) }}
{{- end }}
{{- end }}
{{- end }}
