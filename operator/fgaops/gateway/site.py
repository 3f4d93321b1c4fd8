"""The routes, and their handlers under one configuration. A reload makes new handlers."""

import asyncio
from dataclasses import dataclass, field
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler

from fgaops.gateway.access import MODEL_PATH, TRINO_PATH, Access
from fgaops.gateway.authzen.evaluation import Evaluation
from fgaops.gateway.authzen.metadata import WELL_KNOWN, describe
from fgaops.gateway.authzen.search import Search
from fgaops.gateway.config import Config
from fgaops.gateway.decisions import Decisions, Denials
from fgaops.gateway.declarations import Declarations
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.discovery import Discovery
from fgaops.gateway.feeds import Feeds
from fgaops.gateway.forward import original
from fgaops.gateway.forward.handler import ForwardAuth
from fgaops.gateway.forward.mounts import Mounts
from fgaops.gateway.forward.tokens import Verifier
from fgaops.gateway.listing import Listing
from fgaops.gateway.native.queries import Queries
from fgaops.gateway.native.reading import Reading
from fgaops.gateway.native.watch import Watch
from fgaops.gateway.native.writing import Writing
from fgaops.gateway.openapi import serve_document
from fgaops.gateway.rows import handler as rows
from fgaops.gateway.rows.source import FilterSource
from fgaops.gateway.rows.trino import Trino
from fgaops.gateway.service_accounts import ServiceAccounts

_Handlers = dict[tuple[str, str], Handler]


@dataclass
class Site:
    directory: Directory
    declarations: Declarations
    accounts: ServiceAccounts
    config: Config
    no_auth: bool
    stopping: asyncio.Event = field(default_factory=asyncio.Event)
    _feeds: Feeds = field(default_factory=Feeds)
    _denials: Denials = field(default_factory=Denials)
    _verifiers: dict[object, Verifier] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._filters = FilterSource(self.directory, self.declarations)
        self.configure(self.config)

    def configure(self, config: Config) -> None:
        """If it raises, nothing has changed."""
        access = Access(config, self.directory, self.accounts, is_open=self.no_auth)
        self._handlers = self._handlers_for(config, access)
        self.config, self.access = config, access

    def routes(self) -> list[web.RouteDef]:
        def current(route: tuple[str, str]) -> Handler:
            async def handle(request: web.Request) -> web.StreamResponse:
                return await self._handlers[route](request)

            return handle

        return [web.route(*route, current(route)) for route in self._handlers]

    async def _admit(self, request: web.Request) -> Target:
        return await self.access.target(request)

    def _handlers_for(self, config: Config, access: Access) -> _Handlers:
        directory, listing = self.directory, Listing(config.limits)
        decisions = Decisions(config.cache, config.consistency, self._feeds, self._denials)
        discovery = Discovery(access, directory, config.limits)
        evaluation = Evaluation(access, directory, decisions, config)
        search = Search(access, directory, listing, config.actions)
        queries = Queries(access, directory, decisions, listing)
        writing = Writing(access, directory, self.declarations)
        trino = Trino(access, self._filters, decisions, listing, config.row_filter)
        watch = Watch(self._admit, self._feeds, config.watch.heartbeat_seconds, self.stopping)
        forward_auth = ForwardAuth(Mounts(config, self._verifiers), directory, decisions)
        of_a_model: _Handlers = {
            ("GET", WELL_KNOWN): partial(describe, config),
            ("POST", "/access/v1/evaluation"): evaluation.one,
            ("POST", "/access/v1/evaluations"): evaluation.many,
            ("POST", "/access/v1/search/subject"): search.subjects,
            ("POST", "/access/v1/search/resource"): search.resources,
            ("POST", "/access/v1/search/action"): search.actions,
            ("POST", "/v1/evaluate"): queries.evaluate,
            ("POST", "/v1/expand"): queries.expand,
            ("POST", "/v1/resources:list"): queries.resources,
            ("POST", "/v1/subjects:list"): queries.subjects,
            ("POST", "/v1/relationships:list"): Reading(access, directory, listing).relationships,
            ("POST", "/v1/relationships:write"): writing.write,
            ("POST", "/v1/relationships:delete"): writing.delete,
            ("GET", "/v1/watch"): watch.handle,
            ("POST", rows.PATH): rows.RowFilters(access, self._filters, config.row_filter).handle,
            ("POST", f"{TRINO_PATH}/allow"): trino.allow,
            ("POST", f"{TRINO_PATH}/batch"): trino.batch,
            ("POST", f"{TRINO_PATH}/rowFilters"): trino.row_filters,
            ("POST", f"{TRINO_PATH}/columnMask"): trino.column_mask,
            ("POST", f"{TRINO_PATH}/batchColumnMasks"): trino.column_masks,
        }
        return {
            ("*", original.PATH): forward_auth.handle,
            ("*", original.PATH + r"/{path:[\s\S]*}"): forward_auth.handle,
            ("GET", "/openapi.json"): serve_document,
            ("GET", "/namespaces/{namespace}/models"): discovery.list_models,
            ("GET", MODEL_PATH): discovery.get_model,
            ("GET", WELL_KNOWN + MODEL_PATH): partial(describe, config),
            **of_a_model,
            **{(method, MODEL_PATH + path): h for (method, path), h in of_a_model.items()},
        }
