{{/*
A role and its binding in each of namespaces, or cluster-wide if there is none.
Takes a dict of root, suffix, serviceAccount, namespaces and rules.
*/}}
{{- define "fgaops.grant" -}}
{{- $name := printf "%s%s" (include "fgaops.clusterName" .root) .suffix }}
{{- range $namespace := .namespaces | default (list "") }}
{{- $kind := empty $namespace | ternary "ClusterRole" "Role" }}
{{- $metadata := dict "name" $name "labels" (include "fgaops.labels" $.root | fromYaml) }}
{{- with $namespace }}{{ $_ := set $metadata "namespace" . }}{{ end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}
metadata:
  {{- toYaml $metadata | nindent 2 }}
rules:
  {{- $.rules | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $kind }}Binding
metadata:
  {{- toYaml $metadata | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: {{ $kind }}, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $.serviceAccount }}, namespace: {{ $.root.Release.Namespace | quote }}}
{{- end }}
{{- end }}

{{- define "fgaops.operatorRules" -}}
- apiGroups: [fgaops.dev]
  resources: [fgastores, fgamodels, fgamodules, fgatuples]
  verbs: [get, list, watch, patch]
- apiGroups: [fgaops.dev]
  resources: [fgastores/status, fgamodels/status, fgamodules/status, fgatuples/status]
  verbs: [update]
- apiGroups: [fgaops.dev]
  resources: [fgamodelrevisions]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, update, delete]
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch]
- apiGroups: [""]
  resources: [events]
  verbs: [create, update]
{{- end }}

{{- define "fgaops.leaseRules" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "fgaops.fullname" . }}]
  verbs: [get, update]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "fgaops.gatewayRules" -}}
- apiGroups: [fgaops.dev]
  resources: [fgastores, fgamodels, fgamodelrevisions, fgatuples]
  verbs: [get, list, watch]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch]
{{- if .Values.gateway.readSecrets }}
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch]
{{- end }}
{{- end }}

{{- define "fgaops.tokenReviewRules" -}}
- apiGroups: [authentication.k8s.io]
  resources: [tokenreviews]
  verbs: [create]
{{- end }}
