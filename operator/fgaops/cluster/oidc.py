"""ID tokens from a kubeconfig's `auth-provider: oidc`, refreshed and saved as kubectl does."""

import logging
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote_plus

import httpx
import jwt
import yaml
from yarl import URL

from fgaops.cluster.errors import LoginError
from fgaops.cluster.kubeconfig import AuthProvider, Origin, decoded, read_document
from fgaops.cluster.proof import Proof, bearer
from fgaops.cluster.tls import pem_of, tls_context
from fgaops.language.documents import Json
from fgaops.network.proxies import proxy_from_environment

log = logging.getLogger(__name__)

_MARGIN_SECONDS = 10


@dataclass(frozen=True)
class Oidc:
    provider: AuthProvider
    origin: Origin
    _renewed: dict[str, str] = field(default_factory=dict, compare=False, repr=False)

    def issue(self) -> Proof:
        if self.provider.name != "oidc":
            raise LoginError(f"kubectl has no auth-provider {self.provider.name!r}; use exec")
        if not (self._get("idp-issuer-url") and self._get("client-id")):
            raise LoginError("auth-provider oidc needs idp-issuer-url and client-id")
        if not self._get("id-token") or self._proof().has_expired:
            self._renewed.update(self._refreshed())
            self._save()
        return self._proof()

    def _get(self, name: str) -> str:
        return self._renewed.get(name) or self.provider.config.get(name) or ""

    def _proof(self) -> Proof:
        token = self._get("id-token")
        try:
            expiry = float(jwt.decode(token, options={"verify_signature": False}).get("exp", 0))
        except (jwt.PyJWTError, TypeError, ValueError):
            raise LoginError("the id-token is not a JWT; log in again") from None
        return Proof(bearer(token), expires_at=expiry - _MARGIN_SECONDS)

    def _refreshed(self) -> dict[str, str]:
        if not self._get("refresh-token"):
            raise LoginError("there is no valid id-token and no refresh-token; log in again")
        issuer = self._get("idp-issuer-url").rstrip("/")
        try:
            with self._client(issuer) as http:
                discovery = _answer(http.get(f"{issuer}/.well-known/openid-configuration"))
                tokens = _answer(self._exchange(http, str(discovery.get("token_endpoint", ""))))
        except (httpx.HTTPError, httpx.InvalidURL, ValueError, ImportError) as error:
            raise LoginError(f"cannot refresh the id-token at {issuer}: {error}") from None
        if not tokens.get("id_token"):
            raise LoginError(f"{issuer} gave no id_token; log in again, with the scope openid")
        names = {"id-token": "id_token", "refresh-token": "refresh_token"}
        return {ours: str(tokens[theirs]) for ours, theirs in names.items() if tokens.get(theirs)}

    def _client(self, issuer: str) -> httpx.Client:
        name = "idp-certificate-authority"
        data = decoded(self._get(f"{name}-data"))
        authority = pem_of(name, "" if data else self._get(name), data)
        proxy = proxy_from_environment(URL(issuer))
        return httpx.Client(
            verify=tls_context(authority),
            proxy=httpx.Proxy(str(proxy.url), headers=proxy.headers) if proxy else None,
            trust_env=False,
            timeout=30,
        )

    def _exchange(self, http: httpx.Client, url: str) -> httpx.Response:
        """An issuer takes the client's secret in a header or in the form; try both."""
        form = {"grant_type": "refresh_token", "refresh_token": self._get("refresh-token")}
        client, secret = self._get("client-id"), self._get("client-secret")
        response = http.post(url, data=form, auth=(quote_plus(client), quote_plus(secret)))
        if response.is_success:
            return response
        form |= {"client_id": client} | ({"client_secret": secret} if secret else {})
        second = http.post(url, data=form)
        return response if second.status_code == 401 else second  # the more telling refusal

    def _save(self) -> None:
        """An issuer may accept each refresh token once, and kubectl needs the next one too."""
        try:
            _rewrite(self.origin, self._renewed)
        except (OSError, LookupError, LoginError) as error:
            log.warning("%s: the new tokens were not saved: %s", self.origin, error)


def _answer(response: httpx.Response) -> Json:
    body = None
    with suppress(ValueError):
        body = response.json()
    if response.is_success and isinstance(body, dict):
        return body
    code = body.get("error", "") if isinstance(body, dict) else "without JSON"
    raise ValueError(f"it answered {response.status_code} {code!s:.40}; log in again")


def _rewrite(user: Origin, tokens: dict[str, str]) -> None:
    lock, file = Path(f"{user.file}.lock"), user.file.resolve()
    staged = Path(f"{file}.new")
    with ExitStack() as cleanup:
        lock.touch(exist_ok=False)  # kubectl's own
        cleanup.callback(lock.unlink)
        document = read_document(file)
        entry = {entry.get("name"): entry for entry in document["users"]}[user.name]
        entry["user"]["auth-provider"]["config"] |= tokens
        staged.touch(0o600, exist_ok=False)
        cleanup.callback(staged.unlink, missing_ok=True)
        staged.write_text(yaml.safe_dump(document, sort_keys=False))
        shutil.copymode(file, staged)
        staged.replace(file)
