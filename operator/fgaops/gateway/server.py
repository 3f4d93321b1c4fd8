"""Starts the gateway."""

import logging
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from fgaops.cluster.api import Api
from fgaops.cluster.cache import Cache
from fgaops.cluster.errors import ClusterError
from fgaops.gateway.config import Config, read_config
from fgaops.gateway.conventions import conventions, echo_request_id
from fgaops.gateway.declarations import Declarations
from fgaops.gateway.directory import Directory
from fgaops.gateway.reloading import Certificate, Reloadable, keep_loaded
from fgaops.gateway.service_accounts import ServiceAccounts
from fgaops.gateway.site import Site
from fgaops.openfga.client import ClientOptions
from fgaops.openfga.pool import Pool
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource
from fgaops.runtime.monitoring import monitoring_routes
from fgaops.runtime.process import ServiceOptions, listen, supervise
from fgaops.runtime.watcher import Watcher

log = logging.getLogger(__name__)

_DECLARING = (Kind.TUPLE, Kind.CONFIG_MAP)


@dataclass(frozen=True)
class Options:
    service: ServiceOptions
    config: Config
    config_file: Path | None
    config_content: list[bytes | None]
    no_auth: bool
    read_secrets: bool
    certificate: Certificate | None


def fault_of(config: Config, *, no_auth: bool) -> str | None:
    if config.callers and no_auth:
        return "--no-auth would ignore the callers in the configuration"
    if not ("callers" in config.model_fields_set or config.forward_auth.routes or no_auth):
        return "list callers in the file of --config, or pass --no-auth"
    return None


async def serve(options: Options) -> None:
    service, cache = options.service, Cache()
    async with Api(service.login) as api:
        await api.require_crds()
        sees_tuples = await _may_watch_tuples(api, service)
        kinds = [Kind.STORE, Kind.MODEL, Kind.REVISION, *[Kind.SECRET] * options.read_secrets]
        kinds += _DECLARING if sees_tuples else ()
        watcher = Watcher(
            api, cache, kinds, service.namespaces, service.watch_timeout, outlasts_refusals=True
        )
        pool = Pool(ClientOptions(service.openfga_timeout, attempts=1, connections=128))
        site = _site(options, api, cache, pool, sees_tuples=sees_tuples)
        app = web.Application(middlewares=[conventions(site, lambda: watcher.is_synced)])
        app.on_response_prepare.append(echo_request_id)
        app.add_routes(monitoring_routes(lambda: watcher.is_healthy, lambda: watcher.is_synced))
        app.add_routes(site.routes())
        tls = options.certificate.context if options.certificate else None
        runner = await listen(app, service.listen, tls)

        async def follow() -> None:
            await watcher.sync()
            await watcher.keep_in_sync(service.resync_interval)

        reloading = keep_loaded(_reloadables(options, site))
        await supervise([watcher.run(), follow(), pool.tidy(), reloading])
        site.stopping.set()
        await runner.cleanup()


def _site(options: Options, api: Api, cache: Cache, pool: Pool, *, sees_tuples: bool) -> Site:
    directory = Directory(cache, options.service.servers, pool)
    declarations = Declarations(cache, is_visible=sees_tuples)

    def note(changed: Resource) -> None:
        if changed.kind in _DECLARING:
            declarations.note(changed)
        else:
            directory.forget_targets()

    cache.on_change = note
    return Site(directory, declarations, ServiceAccounts(api), options.config, options.no_auth)


async def _may_watch_tuples(api: Api, service: ServiceOptions) -> bool:
    """A role that was written for the first release does not allow it."""
    try:
        for namespace in service.namespaces or [""]:
            for kind in _DECLARING:
                await api.current_version(kind, namespace)
    except ClusterError as error:
        if error.status != 403:
            raise
        log.warning("Writes are off, and row filters cannot tell an unsettled rule: %s", error)
        return False
    return True


def _reloadables(options: Options, site: Site) -> list[Reloadable]:
    def load() -> None:
        config = read_config(options.config_file)
        if site.config.model_fields_set and not config.model_fields_set:
            raise ValueError("the file is empty; to drop every setting, restart")
        # To keep the old file for its lack of callers would keep their tokens good.
        if config.callers and (fault := fault_of(config, no_auth=options.no_auth)):
            raise ValueError(fault)
        site.configure(config)

    parts = []
    if options.config_file:
        parts.append(Reloadable([options.config_file], load, options.config_content))
    if options.certificate:
        parts.append(Reloadable(options.certificate.files, options.certificate.load))
    return parts
