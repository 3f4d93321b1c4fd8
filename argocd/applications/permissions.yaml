apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: docs-permissions
  namespace: argocd
  finalizers: [resources-finalizer.argocd.argoproj.io]
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/fgaops.git
    targetRevision: main
    path: examples/quickstart
  destination:
    server: https://kubernetes.default.svc
    namespace: docs
  syncPolicy:
    # Without pruning, an FGATuple that leaves Git keeps its grants.
    automated: {prune: true, selfHeal: true}
    syncOptions:
      - CreateNamespace=true
      - ServerSideApply=true
      - SkipDryRunOnMissingResource=true
