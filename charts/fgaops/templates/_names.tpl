{{- define "fgaops.name" -}}
{{- default .Chart.Name .Values.nameOverride | trunc 63 | trimSuffix "-" }}
{{- end }}

{{/* Short enough to take the suffixes -gateway and -metrics. */}}
{{- define "fgaops.fullname" -}}
{{- $name := include "fgaops.name" . }}
{{- $joined := contains $name .Release.Name | ternary .Release.Name (printf "%s-%s" .Release.Name $name) }}
{{- default $joined .Values.fullnameOverride | trunc 53 | trimSuffix "-" }}
{{- end }}

{{/* For objects outside the release's namespace, where two releases may share a name. */}}
{{- define "fgaops.clusterName" -}}
{{ include "fgaops.fullname" . }}.{{ .Release.Namespace }}
{{- end }}

{{- define "fgaops.serviceAccountName" -}}
{{- default (include "fgaops.fullname" .) .Values.serviceAccount.name }}
{{- end }}

{{- define "fgaops.labels" -}}
app.kubernetes.io/name: {{ include "fgaops.name" . }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ printf "%s-%s" .Chart.Name .Chart.Version | replace "+" "_" }}
{{- end }}

{{/* Takes (list $ COMPONENT). */}}
{{- define "fgaops.selector" -}}
app.kubernetes.io/name: {{ include "fgaops.name" (first .) }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes (list $ SUFFIX). */}}
{{- define "fgaops.metadata" -}}
name: {{ include "fgaops.fullname" (first .) }}{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "fgaops.labels" (first .) | nindent 2 }}
{{- end }}
