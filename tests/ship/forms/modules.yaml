apiVersion: fgaops.dev/v1alpha1
kind: FGAModule
metadata: {name: inline}
spec:
  modelRef: {name: modules}
  metadata: {owner: wiki}
  dsl: "module pages\ntype wiki_page\n  relations\n    define viewer: [user]\n"
  testTuples:
    - {user: "user:anne", relation: viewer, object: "wiki_page:1"}
  tests:
    - name: viewers view
      check: [{user: "user:anne", object: "wiki_page:1", assertions: {viewer: true}}]
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModule
metadata: {name: file}
spec:
  modelRef: {name: modules, namespace: $NAMESPACE}
  configMapRef: {name: module, key: shop.fga}
  tests: []
  suspend: false
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: module
  labels: {fgaops.dev/watch: "true"}
data:
  shop.fga: "module shop\ntype shop\n"
