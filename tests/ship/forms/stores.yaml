apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: no-spec}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: empty-spec}
spec: {}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: null-spec}
spec:
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: empty-fields}
spec: {server: {}, delegations: [], metadata: {}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: stated-defaults}
spec: {deletionPolicy: Retain, suspend: false, mode: Manage, revocationLimit: 200}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: suspended}
spec: {suspend: true}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: notes}
spec:
  metadata: {text: acct_12345, digits: "50", whole: 50, ratio: 3.14, round: 1.0, flag: false, day: 2024-01-15, empty: ""}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: null-note}
spec:
  metadata: {kept: 1, removed: null}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: only-a-null-note}
spec:
  metadata: {removed: null}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: adopted}
spec: {storeId: $STORE_ID}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: token}
spec:
  name: Shop & Co
  deletionPolicy: Delete
  server:
    url: $OPENFGA_URL
    tokenSecretRef: {name: fga, key: token}
  delegations:
    - {namespace: team-b, objects: ["document:team-b/*"]}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: oauth}
spec:
  suspend: true  # no issuer runs
  server:
    caSecretRef: {name: fga, key: ca.crt}
    clientCertSecretRef: {name: fga}
    headers: [{name: X-Team, value: "7"}, {name: X-Key, secretRef: {name: fga, key: token}}]
    clientCredentials:
      tokenUrl: https://issuer.example.com/token
      clientId: fgaops
      clientSecretRef: {name: fga, key: token}
      audience: openfga
      scopes: [read, write]
---
apiVersion: v1
kind: Secret
metadata:
  name: fga
  labels: {fgaops.dev/watch: "true"}
stringData: {token: k}
