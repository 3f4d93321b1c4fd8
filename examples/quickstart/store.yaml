apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata:
  name: docs
spec: {}
