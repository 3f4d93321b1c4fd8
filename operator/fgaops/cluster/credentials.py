"""Credentials from a kubeconfig or from the pod's service account, as kubectl would choose."""

import logging
import os
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from fgaops.cluster import pod
from fgaops.cluster.errors import LoginError
from fgaops.cluster.kubeconfig import Choice, Kubeconfig, Origin, User, text_of
from fgaops.cluster.plugin import Plugin
from fgaops.cluster.proof import Proof, bearer
from fgaops.cluster.route import Route
from fgaops.cluster.tls import pem_of, tls_context
from fgaops.network.proxies import basic

if TYPE_CHECKING:
    from fgaops.cluster.oidc import Oidc

log = logging.getLogger(__name__)

Header = tuple[str, str]


@dataclass(frozen=True)
class Login:
    kubeconfig: str | None = None
    context: str | None = None

    def files(self) -> list[Path]:
        """Those of --kubeconfig must exist; of the others, a missing one is passed over."""
        if self.kubeconfig:
            return _paths_in(self.kubeconfig)
        paths = _paths_in(os.environ.get("KUBECONFIG") or "~/.kube/config")
        return list(filter(os.path.exists, paths))


@dataclass(frozen=True)
class Credentials:
    route: Route
    namespace: str
    tls: ssl.SSLContext
    server_name: str | None
    headers: tuple[Header, ...] = field(repr=False)
    proof: Proof

    @property
    def server(self) -> str:
        return str(self.route.server).rstrip("/")


class Loader:
    """Keeps to the context and server that it found first, whatever `kubectl config` does later."""

    def __init__(self, login: Login) -> None:
        self._files = login.files()
        config = Kubeconfig.merged(self._files)
        self._context = login.context or config.current_context
        self._choice = config.choose(self._context) if self._context else _fall_back(self._files)
        self._issuer: Plugin | Oidc | None = None
        self._issued: Proof | None = None

    def reload(self, *, was_refused: bool) -> Credentials:
        """Reads the files anew. A plugin runs only if its last answer expired or was refused."""
        if was_refused:
            self._issued = None
        if self._context and all(file.is_file() for file in self._files):  # a pipe is read once
            try:
                self._choice = self._chosen_again()
            except LoginError as error:
                log.warning("Keeping the kubeconfig as it was: %s", error)
        return self.load()

    def load(self) -> Credentials:
        choice = self._choice
        cluster = choice.cluster
        with _blaming(choice.cluster_origin):
            route = Route.to(cluster)
        with _blaming(choice.user_origin):
            headers = _impersonation(choice.user)
            # As with kubectl, no secret goes to a server without TLS.
            proof = self._prove(choice, route) if route.server.scheme == "https" else Proof()
        with _blaming(f"context {self._context!r}" if self._context else choice.cluster_origin):
            insecure = cluster.insecure_skip_tls_verify
            tls = tls_context(route.authority, proof.key_pair, insecure=insecure)
        if proof.authorization:
            headers.append(("authorization", proof.authorization))
        if cluster.disable_compression:
            headers.append(("accept-encoding", "identity"))
        namespace = choice.namespace or (pod.is_in_a_pod() and pod.own_namespace()) or "default"
        server_name = cluster.tls_server_name or None
        return Credentials(route, namespace, tls, server_name, tuple(headers), proof)

    def _chosen_again(self) -> Choice:
        choice = Kubeconfig.merged(self._files).choose(self._context)
        old, new = self._choice.cluster, choice.cluster
        if (new.server, new.proxy_url) != (old.server, old.proxy_url):
            raise LoginError(f"{choice.cluster_origin} has moved; restart to follow it")
        return choice

    def _prove(self, choice: Choice, route: Route) -> Proof:
        user = choice.user
        if user.exec and user.auth_provider:
            raise LoginError("give exec or auth-provider, not both")
        written = Proof(_authorization(user), _key_pair(user))
        if user.auth_provider and not written.authorization:
            from fgaops.cluster.oidc import Oidc  # its libraries take 14 MiB

            issued = self._ask(Oidc(user.auth_provider, choice.user_origin))
            return replace(issued, key_pair=written.key_pair)
        if written.authorization or written.key_pair:
            return written
        if user.exec:
            return self._ask(Plugin(user.exec, choice.cluster, route.authority))
        raise LoginError("it needs a user with a token, a client certificate or an exec plugin")

    def _ask(self, issuer: "Plugin | Oidc") -> Proof:
        if self._issuer is None or issuer != self._issuer:
            self._issuer, self._issued = issuer, None
        if self._issued is None or self._issued.has_expired:
            self._issued = self._issuer.issue()
        return self._issued


def _fall_back(files: list[Path]) -> Choice:
    if pod.is_in_a_pod():
        return pod.own_account()
    names = ", ".join(map(str, files))
    problem = f"there is no current-context in {names}" if files else "there is no kubeconfig"
    raise LoginError(
        f"cannot load Kubernetes credentials: {problem}"
        " (set KUBECONFIG, or pass --kubeconfig and --context)"
    )


def _paths_in(text: str) -> list[Path]:
    # Path.expanduser raises for a UID that has no home.
    return [Path(os.path.expanduser(name)) for name in text.split(os.pathsep) if name]  # noqa: PTH111


@contextmanager
def _blaming(place: Origin | str) -> Iterator[None]:
    try:
        yield
    except LoginError as error:
        raise LoginError(f"{place}: {error}") from None


def _authorization(user: User) -> str:
    if (user.token or user.token_file) and (user.username or user.password):
        raise LoginError("give a token, or a username and password, not both")
    if user.token and user.token_file:
        with suppress(LoginError):
            return bearer(text_of(user.token_file))
    if user.token or user.token_file:
        return bearer(user.token or text_of(user.token_file))
    return basic(user.username, user.password) if user.username else ""


def _key_pair(user: User) -> str:
    certificate = pem_of(
        "client-certificate", user.client_certificate, user.client_certificate_data
    )
    if not certificate:
        return ""
    if key := pem_of("client-key", user.client_key, user.client_key_data):
        return f"{certificate}\n{key}"
    raise LoginError("a client certificate needs client-key or client-key-data")


def _impersonation(user: User) -> list[Header]:
    headers = [("impersonate-uid", user.as_uid)] if user.as_uid else []
    headers += [("impersonate-group", group) for group in user.as_groups]
    for key, values in user.as_user_extra.items():
        headers += [(f"impersonate-extra-{quote(key, safe='')}", value) for value in values]
    if not user.as_user:
        if headers:
            raise LoginError("as-uid, as-groups and as-user-extra need a user in `as`")
        return []
    headers.append(("impersonate-user", user.as_user))
    if not all(value.isprintable() for _, value in headers):
        raise LoginError("each name to impersonate must be one line of text")
    return headers
