{{- if and .Values.rbac.create .Values.rbac.aggregate }}
{{- $read := list "get" "list" "watch" }}
{{- $write := list "create" "update" "patch" "delete" "deletecollection" }}
{{- /* An FGAStore chooses a server and credentials, so writing one stays with admins. */}}
{{- $roles := dict
  "view" (dict "verbs" $read "resources" (list "fgastores" "fgamodels" "fgamodules" "fgatuples" "fgamodelrevisions"))
  "edit" (dict "verbs" $write "resources" (list "fgamodels" "fgamodules" "fgatuples"))
  "admin" (dict "verbs" $write "resources" (list "fgastores")) }}
{{- range $role, $rule := $roles }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "fgaops.clusterName" $ }}-{{ $role }}
  labels:
    {{- include "fgaops.labels" $ | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-{{ $role }}: "true"
rules:
  - apiGroups: [fgaops.dev]
    resources: {{ toJson $rule.resources }}
    verbs: {{ toJson $rule.verbs }}
{{- end }}
{{- end }}
