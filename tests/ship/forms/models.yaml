apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: models}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: dsl}
spec:
  storeRef: {name: models}
  renames: [{from: person, to: user}]
  applicationTuples: Migrate
  dsl: "\uFEFFmodel\r\n  schema 1.1\r\n\t# naïve\r\ntype user  \r\n"
  breakingChanges: Block
  drainPeriod: 1h30m
  revisionHistoryLimit: 3
  publish:
    configMapName: ids
    labels: {app.kubernetes.io/instance: shop}
    annotations: {reloader.stakater.com/match: "true"}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: json}
spec:
  storeRef: {name: models}
  json: '{"schema_version": "1.1", "type_definitions": [{"type": "user"}]}'
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: modules}
spec:
  storeRef: {name: models}
  blocks: ["user#peer"]
  allowedModules:
    - {namespace: $NAMESPACE, types: ["wiki_*", shop], extend: [user]}
    - {namespace: nobody, types: [], extend: []}
  modules:
    - {file: core.fga, dsl: "module core\ntype user\n"}
    - {file: wiki.fga, dsl: "module wiki\nextend type user\n  relations\n    define peer: [user]\n"}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: file}
spec:
  storeRef: {name: models}
  configMapRef: {name: model, key: model.fga}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: model
  labels: {fgaops.dev/watch: "true"}
data:
  model.fga: "model\n  schema 1.1\ntype user\n"
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: empty-fields}
spec:
  storeRef: {name: models}
  configMapRef: {name: model, key: model.fga}
  labels: {}
  tests: []
  renames: []
  blocks: []
  testTuples: []
  publish: {configMapName: more-ids, labels: {}, annotations: {}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: stated-defaults}
spec:
  storeRef: {name: models}
  configMapRef: {name: model, key: model.fga}
  breakingChanges: Warn
  drainPeriod: 10m
  revisionHistoryLimit: 50
  suspend: false
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata:
  name: labels
  labels: {team: own, app.kubernetes.io/name: shop}
spec:
  storeRef: {name: models}
  configMapRef: {name: model, key: model.fga}
  labels: {team: mirrored, git-sha: "1234567", owner: team@example.com, " padded ": " x ", "": dropped, empty: ""}
  metadata: {seats: 50, removed: null}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: tests}
spec:
  storeRef: {name: models}
  dsl: |
    model
      schema 1.1
    type user
    type team
      relations
        define member: [user]
    type doc
      relations
        define viewer: [user, user with limit, team#member]
    condition limit(used: int, max: int) {
      used < max
    }
  testTuples:
    - {user: "user:anne", relation: viewer, object: "doc:1"}
    - {user: "user:carl", relation: viewer, object: "doc:3", condition: {name: limit, context: {used: 1, max: 2}}}
  tests:
    - name: every kind of question
      description: As in a store file.
      tuples:
        - {user: "user:bob", relation: viewer, object: "doc:2", condition: {name: limit, context: {max: 2}}}
      check:
        - {user: "user:anne", object: "doc:1", assertions: {viewer: true}}
        - {users: ["user:bob"], objects: ["doc:1", "doc:2"], context: {used: 3}, assertions: {viewer: false}}
      list_objects:
        - {user: "user:anne", type: doc, context: {}, assertions: {viewer: ["doc:1"]}}
        - {user: "user:nobody", type: doc, assertions: {viewer: []}}
      list_users:
        - {object: "doc:1", user_filter: [{type: user}], context: {used: 1}, assertions: {viewer: {users: ["user:anne"]}}}
        - {object: "doc:1", user_filter: [{type: team, relation: member}], assertions: {viewer: {users: []}}}
