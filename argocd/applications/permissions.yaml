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
  # The API server drops a null note. ServerSideDiff would know, but one edit that the API server
  # refuses then stops every sync.
  ignoreDifferences:
    - group: fgaops.dev
      kind: "*"
      jqPathExpressions: [".spec.metadata[]? | select(. == null)"]
  syncPolicy:
    automated:
      prune: true  # or an FGATuple that leaves Git keeps its grants
      allowEmpty: true  # or the last one to leave does
      selfHeal: true
    # Without refresh, a failed sync repeats its own commit, and later revocations wait.
    retry:
      refresh: true
      limit: 10
      backoff: {duration: 5s, factor: 2, maxDuration: 30s}
    syncOptions:
      - ApplyOutOfSyncOnly=true  # keeps the two halves of a move close together
      - CreateNamespace=true
      - ServerSideApply=true  # or a misspelt field is dropped, and the rest is granted
      - SkipDryRunOnMissingResource=true
