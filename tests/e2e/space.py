"""One test's namespace, seen through the API server and OpenFGA alone."""

import base64
import json
import uuid
from pathlib import Path

import yaml
from click.testing import CliRunner

from fgaops.cli.group import cli
from testbed.processes import wait_for
from testbed.programs import installed

MODEL = """\
model
  schema 1.1
type user
type team
  relations
    define member: [user]
type doc
  relations
    define editor: [user, team#member]
    define viewer: [user, user with limit, user:*, team#member] or editor
condition limit(used: int, max: int) {
  used < max
}
"""
WATCHED = {"fgaops.dev/watch": "true"}
_CORE = ("ConfigMap", "Secret", "Event", "ServiceAccount")


def entry(spelled, **context):
    """ "user:a viewer doc:1" as a tuple entry; with a context, under the condition `limit`."""
    fields = dict(zip(("user", "relation", "object"), spelled.split(), strict=True))
    return fields | ({"condition": {"name": "limit", "context": context}} if context else {})


def entries(*tuples):
    return [entry(item) if isinstance(item, str) else item for item in tuples]


def ready_of(resource):
    status = resource["status"]
    if status["observedGeneration"] != resource["metadata"]["generation"]:
        return {}
    return next(c for c in status["conditions"] if c["type"] == "Ready")


def assert_kstatus(resource):
    conditions = {c["type"]: c for c in resource["status"]["conditions"]}
    ready = conditions.pop("Ready")
    assert {c["status"] for c in conditions.values()} <= {"True"}
    assert len(conditions) == (ready["status"] == "False" and ready["reason"] != "Suspended")
    assert ready["observedGeneration"] == resource["metadata"]["generation"]


class Space:
    def __init__(self, cluster, openfga, name=None):
        self.cluster, self.openfga = cluster, openfga
        self.name = name or f"t-{uuid.uuid4().hex[:8]}"
        cluster.http.post("/api/v1/namespaces", json={"metadata": {"name": self.name}})

    def path(self, kind, name=""):
        root = "/api/v1" if kind in _CORE else "/apis/fgaops.dev/v1alpha1"
        return f"{root}/namespaces/{self.name}/{kind.lower()}s/{name}".rstrip("/")

    def try_apply(self, kind, name, labels=None, **fields):
        body = {
            "apiVersion": "v1" if kind in _CORE else "fgaops.dev/v1alpha1",
            "kind": kind,
            "metadata": {"name": name, "labels": labels or {}},
            **fields,
        }
        return self.cluster.http.patch(
            self.path(kind, name),
            params={"fieldManager": "test", "force": "true"},
            content=json.dumps(body, ensure_ascii=False),
            headers={"content-type": "application/apply-patch+yaml"},
        )

    def apply(self, kind, name, labels=None, **fields):
        response = self.try_apply(kind, name, labels, **fields)
        assert response.is_success, response.text
        return response.json()

    def store(self, resource="s", /, **spec):
        return self.apply("FGAStore", resource, spec=spec)

    def model(self, name="m", store="s", **spec):
        source = {} if spec.keys() & {"dsl", "json", "modules", "configMapRef"} else {"dsl": MODEL}
        return self.apply("FGAModel", name, spec={"storeRef": {"name": store}, **source, **spec})

    def tuples(self, name, *tuples, **spec):
        source = {} if spec.keys() & {"configMapRef", "user"} else {"tuples": entries(*tuples)}
        return self.apply("FGATuple", name, spec={"storeRef": {"name": "s"}, **source, **spec})

    def config_map(self, name, files, labels=WATCHED):
        text = {key: value for key, value in files.items() if isinstance(value, str)}
        binary = {key: _base64(value) for key, value in files.items() if key not in text}
        return self.apply("ConfigMap", name, labels, data=text, binaryData=binary)

    def secret(self, name, labels=WATCHED, **values):
        data = {key: _base64(value.encode()) for key, value in values.items()}
        return self.apply("Secret", name, labels, data=data)

    def with_model(self, **store_spec):
        self.store(**store_spec)
        self.model()
        self.ready("FGAModel", "m")
        return self

    def get(self, kind, name):
        response = self.cluster.http.get(self.path(kind, name))
        return None if response.status_code == 404 else response.raise_for_status().json()

    def list(self, kind, selector=""):
        return self.cluster.http.get(self.path(kind), params={"labelSelector": selector}).json()[
            "items"
        ]

    def status(self, kind, name):
        return self.get(kind, name)["status"]

    def patch(self, kind, name, **patch):
        path = self.path(kind, name) + ("/status" if "status" in patch else "")
        headers = {"content-type": "application/merge-patch+json"}
        response = self.cluster.http.patch(path, content=json.dumps(patch), headers=headers)
        assert response.is_success, response.text

    def delete(self, kind, name, *, wait=True):
        self.cluster.http.delete(self.path(kind, name)).raise_for_status()
        if wait:
            self.gone(kind, name)

    def gone(self, kind, name):
        self._wait(kind, name, lambda resource: resource is None, "gone")

    def until(self, kind, name, holds):
        return self._wait(kind, name, lambda r: r and holds(r), "as expected")

    def reason(self, kind, name, reason, *words):
        """Wait for the Ready condition to give `reason`, with all `words` in its message."""

        def holds(resource):
            ready = ready_of(resource) if resource else {}
            return ready.get("reason") == reason and all(word in ready["message"] for word in words)

        resource = self._wait(kind, name, holds, f"{reason} {words}")
        assert_kstatus(resource)
        return resource["status"]

    def ready(self, kind, name, *words):
        return self.reason(kind, name, "Reconciled", *words)

    def is_stalled(self, kind, name):
        return any(c["type"] == "Stalled" for c in self.status(kind, name)["conditions"])

    def nudge(self, kind, name):
        """Force a full pass and wait for its end: what has not happened by then will not."""
        token = uuid.uuid4().hex
        self.patch(kind, name, metadata={"annotations": {"fgaops.dev/requestedAt": token}})
        return self.until(kind, name, lambda r: r["status"].get("lastHandledReconcileAt") == token)[
            "status"
        ]

    def events(self, reason):
        return [event["message"] for event in self.list("Event") if event["reason"] == reason]

    def event(self, reason):
        return wait_for(lambda: self.events(reason), what=f"an Event {reason}")[-1]

    def versions(self):
        kinds = ("FGAStore", "FGAModel", "FGATuple", "FGAModelRevision", "ConfigMap")
        found = ((kind, item["metadata"]) for kind in kinds for item in self.list(kind))
        return {(kind, meta["name"]): meta["resourceVersion"] for kind, meta in found}

    @property
    def store_id(self):
        return self.until("FGAStore", "s", lambda r: "storeId" in r["status"])["status"]["storeId"]

    def stored(self):
        return self.openfga.tuples(self.store_id)

    def holds(self, *tuples):
        """Wait until the store holds exactly these."""
        try:
            wait_for(lambda: self.stored().keys() == set(tuples))
        except TimeoutError:
            assert set(self.stored()) == set(tuples)

    def kubectl(self, *arguments, **options):
        return self.cluster.kubectl("-n", self.name, *arguments, **options)

    def fgaops(self, *arguments, **options):
        return self.cluster.run(
            installed("fgaops"), *arguments, "-n", self.name, check=False, **options
        )

    def command(self, *arguments, stdin=None):
        """As `fgaops`, but in this process, which saves a second."""
        where = ["-n", self.name, f"--kubeconfig={self.cluster.kubeconfig}"]
        is_offline = arguments[0] in ("import", "export", "validate")
        words = [*map(str, arguments), *where[: 2 if is_offline else 3]]
        result = CliRunner().invoke(cli, words, input=stdin)
        assert not isinstance(result.exception, Exception), result.exception
        return result

    def apply_and_wait(self, manifests, *flags):
        """`manifests` is a path, or YAML."""
        source, stdin = (manifests, None) if isinstance(manifests, Path) else ("-", manifests)
        applied = self.kubectl("apply", *flags, "-f", source, "-o", "yaml", stdin=stdin).stdout
        for document in yaml.safe_load_all(applied):
            for item in document.get("items", [document]):
                if item["kind"].startswith("FGA"):
                    self.ready(item["kind"], item["metadata"]["name"])

    def _wait(self, kind, name, holds, what):
        seen = [None]

        def probe():
            seen[0] = self.get(kind, name)
            return holds(seen[0])

        try:
            wait_for(probe, 45)
        except TimeoutError:
            status = seen[0] and seen[0].get("status", seen[0])
            raise AssertionError(f"{kind} {name} is not {what}: {str(status)[:2000]}") from None
        return seen[0]


def _base64(content):
    return base64.b64encode(content).decode()
