{{- $name := include "fgaops.fullname" . }}
{{- $account := include "fgaops.serviceAccountName" . }}
{{- $args := list "run" (printf "--lease-name=%s" $name) (printf "--lease-namespace=%s" .Release.Namespace) }}
{{- $lease := .Values.lease | default dict }}
{{- range $key, $value := $lease.labels }}{{ $args = append $args (printf "--lease-label=%s=%s" $key $value) }}{{ end }}
{{- range $key, $value := $lease.annotations }}{{ $args = append $args (printf "--lease-annotation=%s=%s" $key $value) }}{{ end }}
{{- if .Values.auditLog }}{{ $args = append $args "--audit-log" }}{{ end }}
{{- include "fgaops.workload" (dict "root" . "component" "operator" "suffix" "" "port" 9464 "serviceAccount" $account "args" $args "own" .Values) }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "fgaops.metadata" (list . "-metrics") | nindent 2 }}
spec:
  selector:
    {{- include "fgaops.selector" (list . "operator") | nindent 4 }}
  ports:
    - {name: http, port: 9464, targetPort: http}
{{- if .Values.serviceAccount.create }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $account }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "fgaops.labels" . | nindent 4 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- if .Values.rbac.create }}
{{- include "fgaops.grant" (dict "root" . "suffix" "" "serviceAccount" $account "namespaces" .Values.watchNamespaces "rules" (include "fgaops.operatorRules" .)) }}
{{- include "fgaops.grant" (dict "root" . "suffix" "-lease" "serviceAccount" $account "namespaces" (list .Release.Namespace) "rules" (include "fgaops.leaseRules" .)) }}
{{- end }}
