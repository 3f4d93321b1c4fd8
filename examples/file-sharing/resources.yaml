apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata:
  name: files
spec: {}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata:
  name: files
spec:
  storeRef:
    name: files
  labels:
    app: file-sharing
  dsl: |
    model
      schema 1.1

    type user

    type team
      relations
        define member: [user, team#member]

    type bucket
      relations
        define owner: [user, team#member]
        define editor: [user, team#member] or owner
        define viewer: [user, team#member] or editor

    type folder
      relations
        define parent: [bucket, folder]
        define owner: [user, team#member] or owner from parent
        define editor: [user, team#member] or owner or editor from parent
        define viewer: [user, user:*, team#member] or editor or viewer from parent

    type file
      relations
        define parent: [folder]
        define owner: [user] or owner from parent
        define editor: [user, team#member] or owner or editor from parent
        define viewer: [user, user:*, team#member] or editor or viewer from parent
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata:
  name: files-tree
spec:
  storeRef:
    name: files
  # A folder's ID ends in a slash, and a space is %20.
  tuples:
    - {user: "bucket:shared-files", relation: parent, object: "folder:shared-files/"}
    - {user: "folder:shared-files/", relation: parent, object: "folder:shared-files/docs/"}
    - {user: "folder:shared-files/", relation: parent, object: "folder:shared-files/payroll/"}
    - {user: "folder:shared-files/docs/", relation: parent, object: "file:shared-files/docs/a.pdf"}
    - {user: "folder:shared-files/docs/", relation: parent, object: "file:shared-files/docs/q1%20plan.pdf"}
    - {user: "folder:shared-files/payroll/", relation: parent, object: "file:shared-files/payroll/2026.csv"}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata:
  name: files-rights
spec:
  storeRef:
    name: files
  tuples:
    - {user: "user:anne", relation: owner, object: "bucket:shared-files"}
    - {user: "user:bob", relation: member, object: "team:engineering"}
    - {user: "team:engineering#member", relation: editor, object: "folder:shared-files/docs/"}
    - {user: "user:carol", relation: viewer, object: "file:shared-files/docs/a.pdf"}
