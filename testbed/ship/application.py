"""One of the example Applications, on a local repository."""

import json
import time
from collections.abc import Callable, Mapping

import httpx
import yaml

from testbed.cluster import ROOT, Cluster, Json
from testbed.processes import wait_for
from testbed.ship.argocd import NAMESPACE
from testbed.ship.repository import Repository

_PATIENCE_SECONDS = 300  # a first sync of 250 resources has taken 2 min on a busy machine


def example(name: str) -> Json:
    return dict(yaml.safe_load((ROOT / "argocd" / "applications" / f"{name}.yaml").read_text()))


class Application:
    def __init__(self, cluster: Cluster, api: httpx.Client, manifest: Json) -> None:
        """It is created with the first commit."""
        self.name: str = manifest["metadata"]["name"]
        self._cluster = cluster
        self._api = api
        self._manifest = manifest
        self._path = f"/apis/argoproj.io/v1alpha1/namespaces/{NAMESPACE}/applications"
        self._repository = Repository(cluster.folder / f"{self.name}.git")
        self._revision = ""
        manifest["spec"]["source"]["repoURL"] = self._repository.url

    def push(self, files: Mapping[str, str | None]) -> None:
        """Commits in the Application's path, and tells Argo CD as a webhook would."""
        folder, is_new = self._manifest["spec"]["source"]["path"], not self._revision
        self._revision = self._repository.commit({f"{folder}/{n}": t for n, t in files.items()})
        if is_new:
            self._cluster.http.post(self._path, json=self._manifest).raise_for_status()
        else:
            self.refresh_soon()

    def sync(self, files: Mapping[str, str | None]) -> None:
        self.push(files)
        self.wait_until("Synced", "Healthy")

    def refresh(self) -> None:
        """Returns once Argo CD has compared everything anew."""
        key = "argocd.argoproj.io/refresh"
        self.annotate(key, "hard")
        self.wait_for(lambda _: key not in self._get()["metadata"].get("annotations", {}))

    def refresh_soon(self) -> None:
        self.annotate("argocd.argoproj.io/refresh", "normal")

    def annotate(self, key: str, value: str) -> None:
        self._cluster.http.patch(
            f"{self._path}/{self.name}",
            content=json.dumps({"metadata": {"annotations": {key: value}}}),
            headers={"content-type": "application/merge-patch+json"},
        ).raise_for_status()

    def delete(self) -> None:
        self._cluster.http.delete(f"{self._path}/{self.name}").raise_for_status()

    @property
    def exists(self) -> bool:
        return self._cluster.http.get(f"{self._path}/{self.name}").status_code != 404

    @property
    def status(self) -> Json:
        return dict(self._get().get("status", {}))

    def resource(self, kind: str, name: str) -> Json:
        """Its sync status and health, as Argo CD shows them."""
        resources = self.status.get("resources", ())
        return next((r for r in resources if (r["kind"], r["name"]) == (kind, name)), {})

    def wait_until_applied(self) -> None:
        """For a sync of the last commit to succeed."""

        def holds(status: Json) -> bool:
            operation = status.get("operationState", {})
            revision = operation.get("syncResult", {}).get("revision")
            return (revision, operation.get("phase")) == (self._revision, "Succeeded")

        self.wait_for(holds)

    def wait_until(self, sync: str, health: str) -> None:
        self.wait_until_applied()
        self.wait_for(lambda s: (s["sync"]["status"], s["health"]["status"]) == (sync, health))

    def wait_for_sync_to_say(self, words: str) -> None:
        self.wait_for(lambda status: words in status.get("operationState", {}).get("message", ""))

    def wait_for(self, holds: Callable[[Json], object]) -> None:
        def probe() -> object:
            time.sleep(0.2)  # a large Application is costly to serve
            return holds(self.status)

        try:
            wait_for(probe, _PATIENCE_SECONDS)
        except TimeoutError:
            raise TimeoutError(f"{self.name} is not as expected:\n{self._summary()}") from None

    def actions(self, kind: str, name: str) -> set[str]:
        """Those that are enabled."""
        path = f"/applications/{self.name}/resource/actions"
        answer = self._api.get(path, params=self._address(kind, name)).raise_for_status().json()
        return {action["name"] for action in answer["actions"] if not action.get("disabled")}

    def run_action(self, kind: str, name: str, action: str) -> None:
        body = {"name": self.name, "action": action, **self._address(kind, name)}
        answer = self._api.post(f"/applications/{self.name}/resource/actions/v2", json=body)
        if not answer.is_success:
            raise RuntimeError(f"Argo CD refused {action}: {answer.text}")

    def _address(self, kind: str, name: str) -> dict[str, str]:
        namespace = self._manifest["spec"]["destination"]["namespace"]
        kind_fields = {"group": "fgaops.dev", "version": "v1alpha1", "kind": kind}
        return {**kind_fields, "namespace": namespace, "resourceName": name}

    def _get(self) -> Json:
        return dict(self._cluster.http.get(f"{self._path}/{self.name}").raise_for_status().json())

    def _summary(self) -> str:
        status = self.status
        operation = status.get("operationState", {})
        unsettled = [
            resource
            for resource in status.get("resources", ())
            if resource.get("status") != "Synced"
            or resource.get("health", {}).get("status", "Healthy") != "Healthy"
        ]
        summary = {
            "commit": self._revision,
            "sync": [status.get("sync", {}).get(field) for field in ("status", "revision")],
            "operation": [operation.get(field) for field in ("phase", "message")],
            "conditions": status.get("conditions"),
            "resources": unsettled[:20],
        }
        return str(yaml.safe_dump(summary))
