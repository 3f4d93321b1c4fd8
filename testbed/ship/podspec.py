"""Turns a pod's spec into flags for `podman run`, as strictly as a kubelet would."""

import base64
from collections.abc import Iterator
from pathlib import Path

from testbed.cluster import Cluster, Json
from testbed.ship.podman import inspect_image

_ACCOUNT_PATH = "/var/run/secrets/kubernetes.io/serviceaccount"
_CONTAINER_FIELDS = {
    *("name", "image", "imagePullPolicy", "args", "env", "ports", "resources", "volumeMounts"),
    *("startupProbe", "livenessProbe", "readinessProbe", "lifecycle", "securityContext"),
    *("terminationMessagePath", "terminationMessagePolicy"),
}
_SECURITY_FIELDS = {
    *("runAsUser", "runAsGroup", "runAsNonRoot", "readOnlyRootFilesystem", "capabilities"),
    *("allowPrivilegeEscalation", "seccompProfile"),
}
# Unasked, podman adds the UID to passwd, a writable /tmp, and the host's proxy variables.
_NO_KINDNESS = ("--passwd=false", "--read-only-tmpfs=false", "--http-proxy=false")


class PodSpec:
    def __init__(self, cluster: Cluster, namespace: str, spec: Json) -> None:
        self._cluster = cluster
        self._namespace = namespace
        self._spec = spec
        [self.container] = spec["containers"]
        self.grace_seconds: int = spec["terminationGracePeriodSeconds"]
        self._security = spec["securityContext"] | self.container.get("securityContext", {})
        unknown = self.container.keys() - _CONTAINER_FIELDS
        if unknown := unknown | (self._security.keys() - _SECURITY_FIELDS):
            raise NotImplementedError(f"the testbed would ignore {sorted(unknown)}")

    def podman_flags(self, folder: Path) -> list[str]:
        """Writes the pod's volumes into `folder`."""
        return [
            *_NO_KINDNESS,
            *self._confinement(),
            *(f"--env={name}={value}" for name, value in self._environment()),
            *self._mounts(folder),
        ]

    def port(self, name: str) -> int:
        return next(int(p["containerPort"]) for p in self.container["ports"] if p["name"] == name)

    def _confinement(self) -> Iterator[str]:
        security = self._security
        user = str(security.get("runAsUser", inspect_image(self.container["image"], "User")))
        uid = user.partition(":")[0]
        if security.get("runAsNonRoot") and not (uid.isdecimal() and int(uid)):
            raise RuntimeError(f"runAsNonRoot refuses the user {user!r}")
        if "runAsUser" in security:
            yield f"--user={uid}:{security.get('runAsGroup', 0)}"
        if security.get("readOnlyRootFilesystem"):
            yield "--read-only"
        if security.get("allowPrivilegeEscalation") is False:
            yield "--security-opt=no-new-privileges"
        yield from (f"--cap-drop={c}" for c in security.get("capabilities", {}).get("drop", ()))
        for resource, quantity in self.container["resources"].get("limits", {}).items():
            if resource != "memory":
                raise NotImplementedError(f"the testbed would ignore the limit on {resource}")
            size = quantity.removesuffix("i")  # podman's M and G are Kubernetes' Mi and Gi
            yield from (f"--memory={size}", f"--memory-swap={size}")

    def _environment(self) -> Iterator[tuple[str, str]]:
        yield "KUBERNETES_SERVICE_HOST", "127.0.0.1"
        yield "KUBERNETES_SERVICE_PORT", str(self._cluster.port)
        for variable in self.container.get("env", ()):
            if "valueFrom" in variable:
                source = variable["valueFrom"]["secretKeyRef"]
                yield variable["name"], self._secret(source["name"])[source["key"]]
            else:
                yield variable["name"], variable["value"]

    def _mounts(self, folder: Path) -> Iterator[str]:
        volumes = {volume["name"]: volume for volume in self._spec.get("volumes", ())}
        contents = {
            mount["mountPath"]: dict(self._projected(volumes[mount["name"]]["projected"]))
            for mount in self.container.get("volumeMounts", ())
        }
        for path, files in {**contents, _ACCOUNT_PATH: self._account()}.items():
            source = folder / Path(path).name
            source.mkdir()
            source.chmod(0o755)
            for name, text in files.items():
                (source / name).write_text(text)
                (source / name).chmod(0o644)
            yield f"--volume={source}:{path}:ro"

    def _projected(self, volume: Json) -> Iterator[tuple[str, str]]:
        for source in volume["sources"]:
            if secret := source.get("secret"):
                data = self._secret(secret["name"])
                yield from ((item["path"], data[item["key"]]) for item in secret["items"])
            else:
                yield from self._data("configmaps", source["configMap"]["name"]).items()

    def _account(self) -> dict[str, str]:
        account = self._spec["serviceAccountName"]
        token = self._cluster.kubectl("-n", self._namespace, "create", "token", account).stdout
        authority = self._cluster.certificate.file.read_text()
        return {"token": token.strip(), "ca.crt": authority, "namespace": self._namespace}

    def _secret(self, name: str) -> dict[str, str]:
        return {k: base64.b64decode(v).decode() for k, v in self._data("secrets", name).items()}

    def _data(self, plural: str, name: str) -> dict[str, str]:
        path = f"/api/v1/namespaces/{self._namespace}/{plural}/{name}"
        return dict(self._cluster.http.get(path).raise_for_status().json()["data"])
