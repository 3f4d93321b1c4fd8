"""A command's read-only view of the cluster, and its way to the stores."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field

from fgaops.cli.connections import Flags, login_from, own_server_from, with_fga_credentials
from fgaops.cli.fga_variables import fga_server
from fgaops.cli.output import CommandError, note, printable
from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError
from fgaops.cluster.objects import Objects
from fgaops.connections.servers import OwnServer, Servers
from fgaops.openfga.client import Client, ClientOptions
from fgaops.openfga.endpoint import Endpoint
from fgaops.openfga.errors import UnavailableError
from fgaops.openfga.pool import Pool
from fgaops.planning.delegation import delegated_scopes
from fgaops.planning.modules.consent import Consent
from fgaops.resources.names import Kind, Ref
from fgaops.resources.resource import Resource, secrets_of
from fgaops.resources.store import Server, StoreSpec


@dataclass
class Session:
    flags: Flags
    api: Api
    cache: Cache = field(default_factory=Cache)
    pool: Pool = field(default_factory=lambda: Pool(ClientOptions(attempts=2)))
    _listed: set[tuple[Kind, str]] = field(default_factory=set)

    @property
    def namespace(self) -> str:
        """Empty for all namespaces."""
        if self.flags.get("all_namespaces"):
            return ""
        return str(self.flags["namespace"] or self.api.credentials.namespace)

    @property
    def where(self) -> str:
        return f"namespace {self.namespace}" if self.namespace else "any namespace"

    async def load(self, kind: Kind, namespace: str) -> list[Resource]:
        if not self._listed & {(kind, namespace), (kind, "")}:
            async for body in self.api.list(kind, namespace):
                self.cache.observe(Resource.of(kind, body))
            self._listed.add((kind, namespace))
        return sorted(
            (r for r in self.cache.all(kind) if namespace in ("", r.ref.namespace)),
            key=lambda r: r.ref,
        )

    async def load_delegates(self, store: Resource) -> None:
        for namespace in delegated_scopes(store):
            try:
                await self.load(Kind.TUPLE, namespace)
            except ClusterError as error:
                if error.status != 403:
                    raise
                note(f"You may not list the FGATuples of namespace {namespace}; they are left out")

    async def load_modules(self, namespaces: Iterable[str]) -> None:
        """A cluster may lack their CRD."""
        for namespace in sorted(namespaces):
            try:
                await self.load(Kind.MODULE, namespace)
            except ClusterError as error:
                if error.status not in (403, 404):
                    raise
                if error.status == 403 and any(map(_is_modular, self.cache.all(Kind.MODEL))):
                    where = f"namespace {namespace}" if namespace else "all namespaces"
                    note(f"You may not list the FGAModules of {where}; they are left out")

    async def get(self, kind: Kind, ref: Ref) -> Resource | None:
        if self.cache.get(kind, ref) is None:
            await Objects(self.api, self.cache).refresh(kind, ref)
        return self.cache.get(kind, ref)

    async def load_sources(self, resource: Resource) -> None:
        for kind, name in resource.uses:
            await self.get(kind, Ref(resource.ref.namespace, name))

    async def client_for(self, store: Resource, live: Resource | None) -> Client:
        """`store` may be an unreviewed manifest, so it never chooses where credentials go."""
        server = store.spec(StoreSpec).server or Server()
        is_applied = live is not None and (live.spec(StoreSpec).server or Server()) == server
        override = self.flags["openfga_url"]
        url = override or server.url or (live.status.get("url") if live else None)
        if url is None and (named := fga_server()):
            url = named.url
        if url is None:
            raise CommandError(f"{store} does not say where its server is; pass --openfga-url")
        given = own_server_from(self.flags, url) or OwnServer(url)
        if server.url and not override:  # a tenant chose that address
            if given != (harmless := OwnServer(url, ca_file=given.ca_file)):
                note(
                    f"{store} names its own server; your credentials go there only by --openfga-url"
                )
            given = harmless
        if not (is_applied and live):
            return self.pool.client(with_fga_credentials(given).endpoint())
        return self.pool.client(await self._endpoint(given, server, live.ref.namespace))

    async def _endpoint(self, given: OwnServer, server: Server, namespace: str) -> Endpoint:
        """The flags come first, and the FGAStore gives what they lack."""
        unneeded = ["token_secret_ref", "client_credentials"] * given.has_credentials
        unneeded += ["ca_secret_ref"] * bool(given.ca_file)
        unneeded += ["client_cert_secret_ref"] * bool(given.client_cert_file)
        server = server.model_copy(update=dict.fromkeys(unneeded) | {"url": given.url})
        for name in secrets_of(server.model_dump(by_alias=True, exclude_none=True)):
            await self.get(Kind.SECRET, Ref(namespace, name))
        its = Servers().endpoint(self.cache, namespace, server)
        ours = (given if its.token or its.oauth else with_fga_credentials(given)).endpoint()
        return Endpoint(
            ours.url,
            ours.token or its.token,
            ours.oauth or its.oauth,
            ours.ca_pem or its.ca_pem,
            ours.key_pair or its.key_pair,
            its.headers + ours.headers,
        )


def _is_modular(model: Resource) -> bool:
    return bool(Consent.of(model).entries)


def in_session(flags: Flags, command: Callable[[Session], Awaitable[int | None]]) -> None:
    """Run `command`, and exit with what it returns unless that is nothing or 0."""

    async def run() -> int | None:
        async with Api(login_from(flags)) as api:
            await api.require_crds()
            session = Session(flags, api)
            try:
                return await command(session)
            except UnavailableError as error:
                if session.pool.has_answered:  # so the way to it is not the trouble
                    raise CommandError(printable(str(error))) from None
                raise
            finally:
                await session.pool.close()

    if code := asyncio.run(run()):
        raise SystemExit(code)
