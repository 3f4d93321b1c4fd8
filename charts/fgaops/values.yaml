image:
  # No image is published. Build one from the Dockerfile and name it here.
  repository: fgaops
  tag: ""  # default: the chart's appVersion
  pullPolicy: IfNotPresent
imagePullSecrets: []
nameOverride: ""
fullnameOverride: ""

# The server for FGAStores that name none. Secrets are in the release's namespace.
openfga:
  url: ""
  tokenSecretRef: {}  # {name: openfga, key: token}
  clientCredentials: {}  # {tokenUrl, clientId, clientSecretRef: {name, key}, audience, scopes}
  caSecretRef: {}  # {name: openfga-ca, key: ca.crt}
  clientCertSecretRef: {}  # {name: fgaops-tls}, with tls.crt and tls.key
  headers: []  # [{name: X-Tenant, value: a}, {name: X-Key, secretRef: {name, key}}]

# Serve only these namespaces, with Roles in place of a ClusterRole. Empty: all.
watchNamespaces: []
# If set, FGAStores may name only these servers and token endpoints: [https://*.example.com]
allowedServers: []
tenancy:
  # On openfga.url, a namespace may bind only stores named <namespace>/...
  strict: false

crds:
  enabled: true
  # Without this, uninstalling deletes the CRDs, and every resource with them.
  keep: true
admissionPolicy:
  enabled: true
rbac:
  create: true
  # Adds the kinds to the built-in view, edit and admin roles.
  aggregate: true
serviceAccount:
  create: true
  name: ""
  annotations: {}

replicaCount: 2
# For the Lease that the operator creates, where a policy demands them.
lease:
  labels: {}
  annotations: {}
log:
  format: json
  level: info
# One line of JSON on standard output for each tuple granted, revoked or repaired.
auditLog: false
extraArgs: []
extraEnv: []
# Sized for 10,000 resources with 100,000 tuples, or for 5,000 stores; see docs/performance.md.
resources:
  requests: {cpu: 100m, memory: 256Mi}
  limits: {memory: 512Mi}

# These apply to the gateway's pods too.
podAnnotations: {}
podLabels: {}
podSecurityContext:
  runAsNonRoot: true
  seccompProfile: {type: RuntimeDefault}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
priorityClassName: ""
nodeSelector: {}
tolerations: []
affinity: {}
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  labels: {}
dashboard:
  # A ConfigMap for Grafana's sidecar.
  enabled: false
  labels: {grafana_dashboard: "1"}
networkPolicy:
  enabled: false
  # Peers that may scrape metrics, and that may call the gateway. Empty: the release's namespace.
  metricsFrom: []
  gatewayFrom: []
  # Rules that let the pods reach DNS, the API server and OpenFGA. Empty: egress is not limited.
  egress: []

gateway:
  enabled: false
  replicaCount: 2
  # Answer anyone who can connect. Otherwise only config.callers and forward auth are served.
  noAuth: false
  # The configuration file; see docs/gateway.md. Keep tokens in Secrets, by ${VAR} and extraEnv.
  config: {}
  # Lets it read labelled Secrets, for FGAStores that bring their own credentials.
  readSecrets: true
  # A Secret with tls.crt and tls.key, to serve HTTPS.
  tlsSecretName: ""
  extraArgs: []
  extraEnv: []
  service:
    type: ClusterIP
    port: 8080
  resources:
    requests: {cpu: 100m, memory: 128Mi}
    limits: {memory: 384Mi}
