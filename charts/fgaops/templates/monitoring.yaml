{{- if .Values.serviceMonitor.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "fgaops.metadata" (list . "") | nindent 2 }}
    {{- with .Values.serviceMonitor.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ include "fgaops.name" . }}
      app.kubernetes.io/instance: {{ .Release.Name | quote }}
  endpoints:
    - {port: http, interval: {{ .Values.serviceMonitor.interval }}}
    {{- if and .Values.gateway.enabled .Values.gateway.tlsSecretName }}
    # Prometheus dials a pod's address, which the certificate does not name.
    - {port: https, interval: {{ .Values.serviceMonitor.interval }}, scheme: https, tlsConfig: {insecureSkipVerify: true}}
    {{- end }}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
{{- $job := printf "namespace=\"%s\", job=\"%s-metrics\"" .Release.Namespace (include "fgaops.fullname" .) }}
{{- $both := printf "namespace=\"%s\", job=~\"%s-(metrics|gateway)\"" .Release.Namespace (include "fgaops.fullname" .) }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "fgaops.metadata" (list . "") | nindent 2 }}
    {{- with .Values.prometheusRule.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- .Files.Get "files/alerts.yaml" | replace "job=\"fgaops\"" $job | replace "job=~\"fgaops|fgaops-gateway\"" $both | nindent 2 }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "fgaops.metadata" (list . "-dashboard") | nindent 2 }}
    {{- with .Values.dashboard.labels }}{{ toYaml . | nindent 4 }}{{ end }}
data:
  fgaops.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
