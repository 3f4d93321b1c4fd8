# The operator is an Application of its own, so that it outlives the resources that it cleans up.
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata:
  name: fgaops
  namespace: argocd
spec:
  project: default
  source:
    repoURL: https://git.example.com/platform/fgaops.git
    targetRevision: main
    path: charts/fgaops
    helm:
      valuesObject:
        image: {repository: registry.example.com/fgaops}
        openfga: {url: "http://openfga.openfga.svc:8080"}
        # A busy Argo CD can pause for over a second between pruning a resource and creating its heir.
        extraArgs: [--move-window=3]
  destination:
    server: https://kubernetes.default.svc
    namespace: fgaops
  syncPolicy:
    automated: {prune: true, selfHeal: true}
    syncOptions: [CreateNamespace=true, ServerSideApply=true]
