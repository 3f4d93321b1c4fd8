apiVersion: v1
kind: ConfigMap
metadata:
  name: model
  labels: {fgaops.dev/watch: "true"}
data:
  model.fga: {{ .Files.Get "model.fga" | quote }}
{{- range .Values.tenants }}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: {{ quote . }}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: {{ quote . }}}
spec:
  storeRef: {name: {{ quote . }}}
  configMapRef: {name: model, key: model.fga}
  labels: {tenant: {{ quote . }}}
  publish: {configMapName: {{ printf "%s-fga" . | quote }}}
{{- end }}
