apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: tuples}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: tuples}
spec:
  storeRef: {name: tuples}
  dsl: |
    model
      schema 1.1
    type user
    type team
      relations
        define member: [user]
    type doc
      relations
        define viewer: [user, user:*, team#member, user with rich]
    condition rich(whole: int, ratio: double, flag: bool, at: timestamp, names: list<string>, limits: map<int>) {
      flag && whole > 0 && ratio > 0.0 && at > timestamp("2020-01-01T00:00:00Z") && size(names) < size(limits)
    }
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: one}
spec:
  storeRef: {name: tuples}
  user: user:zoë
  relation: viewer
  object: doc:one
  condition: {name: rich, context: {whole: 1.0, ratio: 0.5, flag: false}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: list}
spec:
  storeRef: {name: tuples, namespace: $NAMESPACE}
  modelRef: {name: tuples}
  deletionPolicy: Retain
  exclusive:
    - {object: "doc:list", relation: viewer}
  tuples:
    - {user: "user:*", relation: viewer, object: "doc:list"}
    - {user: "team:a#member", relation: viewer, object: "doc:list"}
    - {user: "team:a#member", relation: viewer, object: "doc:list"}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: contexts}
spec:
  storeRef: {name: tuples}
  tuples:
    - {user: "user:none", relation: viewer, object: "doc:c", condition: {name: rich}}
    - {user: "user:empty", relation: viewer, object: "doc:c", condition: {name: rich, context: {}}}
    - user: user:nested
      relation: viewer
      object: doc:c
      condition:
        name: rich
        context: {at: 2024-01-15T10:00:00Z, names: [], limits: {a: 1}, ratio: 1e-7, whole: 4294967296}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: empty-fields}
spec: {storeRef: {name: tuples}, tuples: [], exclusive: [], metadata: {}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: file}
spec:
  storeRef: {name: tuples}
  configMapRef: {name: tuples, key: tuples.csv}
  deletionPolicy: Delete
  suspend: false
  metadata: {ticket: 7, removed: null}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: tuples
  labels: {fgaops.dev/watch: "true"}
data:
  tuples.csv: |
    user_type,user_id,relation,object_type,object_id
    user,007,viewer,doc,file
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: expiring}
spec:
  storeRef: {name: tuples}
  expiresAt: 2099-01-31T18:00:00Z
  tuples:
    - {user: "user:guest", relation: viewer, object: "doc:one", expiresAt: "2098-01-31T18:00:00.50+01:00"}
    - user: user:gone
      relation: viewer
      object: doc:one
      expiresAt: 2020-01-31T18:00:00+00:00
