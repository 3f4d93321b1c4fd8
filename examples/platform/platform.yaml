# The platform team owns the store, the shared types, and who may add to them.
apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata: {name: platform, namespace: authz}
spec:
  delegations:
    - {namespace: wiki, objects: ["wiki_*"]}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata: {name: platform, namespace: authz}
spec:
  storeRef: {name: platform}
  breakingChanges: Block
  allowedModules:
    - {namespace: wiki, types: ["wiki_*"], extend: [organization]}
    - {namespace: tracker, types: ["tracker_*"]}
  modules:
    - file: core.fga
      dsl: |
        module core

        type user

        type organization
          relations
            define admin: [user]
            define member: [user] or admin
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: staff, namespace: authz}
spec:
  storeRef: {name: platform}
  tuples:
    - {user: "user:anne", relation: member, object: "organization:acme"}
    - {user: "user:bob", relation: member, object: "organization:acme"}
