{{/* The flags that the operator and the gateway share. */}}
{{- define "fgaops.commonArgs" -}}
{{- $fga := .Values.openfga -}}
{{- if and $fga.tokenSecretRef $fga.clientCredentials }}
{{- fail "set openfga.tokenSecretRef or openfga.clientCredentials, not both" }}
{{- end -}}
- --log-format={{ .Values.log.format }}
- --log-level={{ .Values.log.level }}
{{- range .Values.watchNamespaces }}
- --namespace={{ . }}
{{- end }}
{{- range .Values.allowedServers }}
- {{ printf "--allowed-server=%s" . | quote }}
{{- end }}
{{- if .Values.tenancy.strict }}
- --strict-tenancy
{{- end }}
{{- with $fga.url }}
- {{ printf "--openfga-url=%s" . | quote }}
{{- end }}
{{- if $fga.tokenSecretRef }}
- --openfga-token-file=/etc/fgaops/token
{{- end }}
{{- if $fga.caSecretRef }}
- --openfga-ca-file=/etc/fgaops/ca.crt
{{- end }}
{{- if $fga.clientCertSecretRef }}
- --openfga-client-cert-file=/etc/fgaops/client.crt
- --openfga-client-key-file=/etc/fgaops/client.key
{{- end }}
{{- range $index, $header := $fga.headers }}
- {{ printf "--openfga-header=%s: %s" .name (.value | default "" | replace "$" "$$" | default (printf "@/etc/fgaops/header-%d" $index)) | quote }}
{{- end }}
{{- with $fga.clientCredentials }}
- {{ printf "--openfga-token-url=%s" .tokenUrl | quote }}
- {{ printf "--openfga-client-id=%s" .clientId | quote }}
- --openfga-client-secret-file=/etc/fgaops/client-secret
{{- with .audience }}
- {{ printf "--openfga-audience=%s" . | quote }}
{{- end }}
{{- range .scopes }}
- {{ printf "--openfga-scope=%s" . | quote }}
{{- end }}
{{- end }}
{{- end }}

{{/*
A Deployment and its PodDisruptionBudget. Takes a dict of root, component, suffix, port,
serviceAccount, args, own (the component's values) and, optionally, configMap and checksum.
*/}}
{{- define "fgaops.workload" -}}
{{- $values := .root.Values }}
{{- $selector := include "fgaops.selector" (list .root .component) }}
{{- /* Secrets are files, not variables, so that a rotation needs no restart. */}}
{{- $files := list }}
{{- $fga := $values.openfga }}
{{- $refs := dict "token" $fga.tokenSecretRef "ca.crt" $fga.caSecretRef "client-secret" $fga.clientCredentials.clientSecretRef }}
{{- with $fga.clientCertSecretRef }}
{{- $_ := set $refs "client.crt" (dict "name" .name "key" "tls.crt") }}
{{- $_ := set $refs "client.key" (dict "name" .name "key" "tls.key") }}
{{- end }}
{{- range $index, $header := $fga.headers }}
{{- $_ := set $refs (printf "header-%d" $index) .secretRef }}
{{- end }}
{{- $scheme := "" }}
{{- with .own.tlsSecretName }}
{{- $scheme = ", scheme: HTTPS" }}
{{- $_ := set $refs "tls.crt" (dict "name" . "key" "tls.crt") }}
{{- $_ := set $refs "tls.key" (dict "name" . "key" "tls.key") }}
{{- end }}
{{- range $path, $ref := $refs }}
{{- if $ref }}
{{- $files = append $files (dict "secret" (dict "name" $ref.name "items" (list (dict "key" $ref.key "path" $path)))) }}
{{- end }}
{{- end }}
{{- with .configMap }}
{{- $files = append $files (dict "configMap" (dict "name" .)) }}
{{- end -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "fgaops.metadata" (list .root .suffix) | nindent 2 }}
spec:
  replicas: {{ .own.replicaCount }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (fromYaml $selector) $values.podLabels | toYaml | nindent 8 }}
      {{- with merge (.checksum | default dict) $values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ .serviceAccount }}
      enableServiceLinks: false  # they would set FGAOPS_* variables
      securityContext:
        {{- toYaml $values.podSecurityContext | nindent 8 }}
      {{- range $field := list "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- $selector | nindent 14 }}
      containers:
        - name: {{ .component }}
          image: "{{ $values.image.repository }}:{{ $values.image.tag | default .root.Chart.AppVersion }}"
          imagePullPolicy: {{ $values.image.pullPolicy }}
          args:
            {{- toYaml .args | nindent 12 }}
            - --listen=:{{ .port }}
            {{- include "fgaops.commonArgs" .root | nindent 12 }}
            {{- with .own.extraArgs }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          {{- with .own.extraEnv }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: http, containerPort: {{ .port }}}
          startupProbe:
            httpGet: {path: /healthz, port: http{{ $scheme }}}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http{{ $scheme }}}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http{{ $scheme }}}
            periodSeconds: 5
            timeoutSeconds: 5
          {{- if eq .component "gateway" }}
          lifecycle:
            preStop:
              sleep: {seconds: 5}  # until every proxy has dropped this pod
          {{- end }}
          resources:
            {{- toYaml .own.resources | nindent 12 }}
          securityContext:
            {{- toYaml $values.securityContext | nindent 12 }}
          {{- with $files }}
          volumeMounts:
            - {name: files, mountPath: /etc/fgaops, readOnly: true}
      volumes:
        - name: files
          projected:
            sources:
              {{- toYaml . | nindent 14 }}
          {{- end }}
{{- if $values.podDisruptionBudget.enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "fgaops.metadata" (list .root .suffix) | nindent 2 }}
spec:
  maxUnavailable: {{ $values.podDisruptionBudget.maxUnavailable }}
  selector:
    matchLabels:
      {{- $selector | nindent 6 }}
{{- end }}
{{- end }}
