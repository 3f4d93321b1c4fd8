"""One module a command. Each is imported only when it runs, which keeps `fgaops --help` quick."""

SUMMARIES = {
    "check": "Ask the live store whether USER has RELATION on OBJECT.",
    "completion": "Print a script for tab completion.",
    "crds": "Print the CRDs, for kubectl apply --server-side.",
    "export": "Turn a live store into manifests that adopt it.",
    "gateway": "Serve decisions by model name or label.",
    "graph": "Draw a model's types and relations.",
    "import": "Turn an fga store, model or tuple file into manifests.",
    "models": "Find models and their IDs by label.",
    "plan": "Show what applying manifests would do to the live stores.",
    "run": "Run the operator.",
    "status": "Show what is not Ready and why, or who declares a tuple.",
    "tuples": "List stored tuples to clean up, for `fga tuple delete --file`.",
    "validate": "Check manifests, without a cluster or a server.",
    "who": "List who has access to OBJECT, or what --user has access to.",
    "why": "Show why USER has, or lacks, RELATION on OBJECT.",
}
