"""Credentials from a kubeconfig or from the pod's service account."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fgaops.cluster.errors import ClusterError

_POD_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


@dataclass(frozen=True)
class Credentials:
    server: str
    namespace: str
    authorization: str | None = field(repr=False)
    ca_file: str | None
    certificate_file: str | None
    key_file: str | None
    insecure: bool
    server_name: str | None

    def ssl_context(self) -> ssl.SSLContext:
        context = ssl.create_default_context(cafile=self.ca_file)
        if self.certificate_file:
            context.load_cert_chain(self.certificate_file, self.key_file)
        if self.insecure:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        return context


@dataclass(frozen=True)
class Login:
    kubeconfig: str | None = None
    context: str | None = None

    def load(self) -> Credentials:
        """Read everything anew, so that a rotated token is seen. May run an exec plugin."""
        from kubernetes import client  # slow to import, and offline commands never need it

        settings = client.Configuration()
        try:
            namespace = self._load_into(settings)
            header = settings.get_api_key_with_prefix("BearerToken")
        except Exception as error:
            # A parser's message may quote a line of the file, and so a token.
            known = type(error).__name__ in ("ConfigException", "FileNotFoundError")
            raise ClusterError(
                f"cannot load Kubernetes credentials: {error if known else 'the file is invalid'}"
                " (set KUBECONFIG, or pass --kubeconfig and --context)"
            ) from None
        return Credentials(
            server=settings.host.rstrip("/"),
            namespace=namespace,
            authorization=header or settings.get_api_key_with_prefix("authorization"),
            ca_file=settings.ssl_ca_cert,
            certificate_file=settings.cert_file,
            key_file=settings.key_file,
            insecure=not settings.verify_ssl,
            server_name=settings.tls_server_name,
        )

    def _load_into(self, settings: Any) -> str:
        from kubernetes import config

        path = self.kubeconfig or os.environ.get("KUBECONFIG")
        if not (path or self.context) and "KUBERNETES_SERVICE_HOST" in os.environ:
            config.load_incluster_config(client_configuration=settings)
            return _POD_NAMESPACE.read_text().strip()
        config.load_kube_config(path, self.context, settings, persist_config=False)
        contexts, current = config.list_kube_config_contexts(path)
        chosen = next((item for item in contexts if item["name"] == self.context), current)
        return str(chosen["context"].get("namespace", "default"))
