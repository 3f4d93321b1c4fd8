apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata:
  name: docs-permissions
  namespace: flux-system
spec:
  sourceRef: {kind: GitRepository, name: flux-system}
  path: ./examples/quickstart
  targetNamespace: docs
  interval: 10m
  prune: true  # or an FGATuple that leaves Git keeps its grants
  wait: true
  # Flux takes no new commit while it waits, so this is the longest that a revocation is held up.
  timeout: 45s
  # A cure can come from elsewhere, such as a model in another Kustomization.
  retryInterval: 10s
  # Flux's own rules, except that a suspended resource is not waited for.
  healthCheckExprs:
    - apiVersion: fgaops.dev/v1alpha1
      kind: FGAStore
      current: &current >-
        spec.suspend || (status.observedGeneration == metadata.generation
        && status.conditions.exists(c, c.type == 'Ready' && c.status == 'True'))
      failed: &failed >-
        !spec.suspend && status.observedGeneration == metadata.generation
        && status.conditions.exists(c, c.type == 'Stalled')
    - {apiVersion: fgaops.dev/v1alpha1, kind: FGAModel, current: *current, failed: *failed}
    - {apiVersion: fgaops.dev/v1alpha1, kind: FGATuple, current: *current, failed: *failed}
