apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata:
  name: anne-in-product
spec:
  storeRef:
    name: docs
  user: user:anne
  relation: member
  object: team:product
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata:
  name: roadmap
spec:
  storeRef:
    name: docs
  tuples:
    - {user: "team:product#member", relation: editor, object: "document:roadmap"}
    - {user: "user:bob", relation: viewer, object: "document:roadmap"}
