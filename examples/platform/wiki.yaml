# The wiki team brings its types, and grants on them through the store's delegation.
apiVersion: fgaops.dev/v1alpha1
kind: FGAModule
metadata: {name: wiki, namespace: wiki}
spec:
  modelRef: {name: platform, namespace: authz}
  dsl: |
    module wiki

    extend type organization
      relations
        define can_create_space: admin

    type wiki_space
      relations
        define organization: [organization]
        define banned: [user]
        define viewer: member from organization but not banned
  tests:
    - name: members view a space unless they are banned
      tuples:
        - {user: "organization:o", relation: organization, object: "wiki_space:s"}
        - {user: "user:a", relation: member, object: "organization:o"}
        - {user: "user:b", relation: member, object: "organization:o"}
        - {user: "user:b", relation: banned, object: "wiki_space:s"}
      check:
        - {user: "user:a", object: "wiki_space:s", assertions: {viewer: true}}
        - {user: "user:b", object: "wiki_space:s", assertions: {viewer: false}}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata: {name: handbook, namespace: wiki}
spec:
  storeRef: {name: platform, namespace: authz}
  tuples:
    - {user: "organization:acme", relation: organization, object: "wiki_space:handbook"}
    - {user: "user:bob", relation: banned, object: "wiki_space:handbook"}
