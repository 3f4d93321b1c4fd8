{{- if .Values.networkPolicy.enabled }}
{{- $policy := .Values.networkPolicy }}
{{- $neighbours := list (dict "podSelector" dict) }}
{{- $scrapers := $policy.metricsFrom | default $neighbours }}
{{- $peers := dict "operator" $scrapers }}
{{- if .Values.gateway.enabled }}
{{- $_ := set $peers "gateway" (concat ($policy.gatewayFrom | default $neighbours) $policy.metricsFrom) }}
{{- end }}
{{- range $component, $from := $peers }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "fgaops.metadata" (list $ (printf "-%s" $component)) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "fgaops.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  ingress:
    - ports: [{port: http}]
      from: {{ toJson $from }}
  {{- with $policy.egress }}
  egress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
