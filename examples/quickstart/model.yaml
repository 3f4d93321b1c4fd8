apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata:
  name: docs
spec:
  storeRef:
    name: docs
  labels:
    environment: demo
    team: platform
  dsl: |
    model
      schema 1.1

    type user

    type team
      relations
        define member: [user]

    type document
      relations
        define editor: [user, team#member]
        define viewer: [user, team#member] or editor
  tests:
    - name: editors can view
      tuples:
        - {user: "user:erin", relation: editor, object: "document:draft"}
      check:
        - user: user:erin
          object: document:draft
          assertions: {viewer: true}
  publish:
    configMapName: docs-fga
