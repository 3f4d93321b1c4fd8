"""A pod's own service account, in the terms of a kubeconfig."""

import os
from pathlib import Path

from fgaops.cluster.kubeconfig import Choice, Cluster, Origin, User, text_of

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_ADDRESS_VARIABLES = ("KUBERNETES_SERVICE_HOST", "KUBERNETES_SERVICE_PORT")


def is_in_a_pod() -> bool:
    return all(map(os.environ.get, _ADDRESS_VARIABLES)) and (ACCOUNT / "token").is_file()


def own_account() -> Choice:
    host, port = (os.environ[name] for name in _ADDRESS_VARIABLES)
    server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
    fields = {"server": server, "certificate-authority": "ca.crt", "tokenFile": "token"}
    cluster = Cluster.model_validate(fields, context=ACCOUNT)
    user = User.model_validate(fields, context=ACCOUNT)
    origin = Origin(ACCOUNT, "context", "in-cluster")
    return Choice(cluster, origin, user, origin, namespace="")


def own_namespace() -> str:
    file = ACCOUNT / "namespace"
    return os.environ.get("POD_NAMESPACE") or (text_of(file).strip() if file.is_file() else "")
