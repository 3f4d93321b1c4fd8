"""The Pod objects that the real controllers make of a Deployment. No kubelet reports on them."""

from testbed.cluster import Cluster
from testbed.ship.helm import NAMESPACE

_PODS = f"/api/v1/namespaces/{NAMESPACE}/pods"


def pod_images(cluster: Cluster) -> dict[str, str]:
    """By the pod's name."""
    pods = cluster.http.get(_PODS).raise_for_status().json()["items"]
    return {pod["metadata"]["name"]: pod["spec"]["containers"][0]["image"] for pod in pods}


def report_ready(cluster: Cluster, name: str) -> None:
    status = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}
    headers = {"content-type": "application/merge-patch+json"}
    path = f"{_PODS}/{name}/status"
    cluster.http.patch(path, json={"status": status}, headers=headers).raise_for_status()
