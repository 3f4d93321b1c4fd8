"""What a cluster pushes back with: policies, and webhooks that hang."""

import asyncio
import json
import uuid
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from testbed.cluster import Cluster, Json
from testbed.processes import free_port
from testbed.proxy import serving

_VERSION = "admissionregistration.k8s.io/v1"


def _matching(namespace: str, resources: list[str]) -> tuple[list[Json], Json]:
    rule = {"apiGroups": ["*"], "apiVersions": ["*"], "operations": ["CREATE", "UPDATE"]}
    selector = {"matchLabels": {"kubernetes.io/metadata.name": namespace}}
    return [rule | {"resources": resources}], selector


@contextmanager
def applied(cluster: Cluster, *objects: Json) -> Iterator[None]:
    text = json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})
    cluster.kubectl("create", "-f", "-", stdin=text)
    try:
        yield
    finally:
        cluster.kubectl("delete", "-f", "-", stdin=text)


@contextmanager
def policy(cluster: Cluster, namespace: str, resource: str, expression: str) -> Iterator[None]:
    """It takes a moment to come into force, and to end."""
    rules, selector = _matching(namespace, [resource])
    common = {"apiVersion": _VERSION, "metadata": {"name": (name := f"p-{uuid.uuid4().hex[:8]}")}}
    spec = {
        "matchConstraints": {"resourceRules": rules, "namespaceSelector": selector},
        "validations": [{"expression": expression, "message": "the house rule says no"}],
    }
    binding = {"policyName": name, "validationActions": ["Deny"]}
    with applied(
        cluster,
        common | {"kind": "ValidatingAdmissionPolicy", "spec": spec},
        common | {"kind": "ValidatingAdmissionPolicyBinding", "spec": binding},
    ):
        yield


@contextmanager
def hanging_webhook(
    cluster: Cluster,
    namespace: str,
    *resources: str,
    seconds: int = 30,
    only: str = "true",
    allows_after: float | None = None,
) -> Iterator[list[str]]:
    """For the writes of fgaops. Yields the names of what is hanging now."""
    hanging: list[str] = []
    port, (rules, selector) = free_port(), _matching(namespace, list(resources))

    async def hang(request: web.Request) -> web.Response:
        asked = (await request.json())["request"]
        hanging.append(name := asked.get("name", ""))
        try:
            await asyncio.sleep(allows_after or seconds + 1)
        finally:
            hanging.remove(name)
        review = {"apiVersion": "admission.k8s.io/v1", "kind": "AdmissionReview"}
        return web.json_response(review | {"response": {"uid": asked["uid"], "allowed": True}})

    authority = b64encode(cluster.certificate.file.read_bytes()).decode()
    is_ours = "!has(request.options.fieldManager) && request.name != 'kube-root-ca.crt'"
    webhook = {
        "name": "hang.example.com",
        "clientConfig": {"url": f"https://127.0.0.1:{port}", "caBundle": authority},
        "rules": rules,
        "namespaceSelector": selector,
        "matchConditions": [{"name": "ours", "expression": f"{is_ours} && ({only})"}],
        "timeoutSeconds": seconds,
        "sideEffects": "None",
        "admissionReviewVersions": ["v1"],
    }
    configuration = {"apiVersion": _VERSION, "kind": "ValidatingWebhookConfiguration"}
    fields = {"metadata": {"name": f"w-{uuid.uuid4().hex[:8]}"}, "webhooks": [webhook]}
    with serving(hang, port, cluster.certificate), applied(cluster, configuration | fields):
        yield hanging
