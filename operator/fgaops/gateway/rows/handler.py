"""Answers a query engine that asks which rows of a table a user may see."""

import logging
from dataclasses import dataclass, field

from aiohttp import web
from cachetools import LRUCache

from fgaops.gateway.access import Access
from fgaops.gateway.config import ModelChoice, RowFilter
from fgaops.gateway.directory import Directory
from fgaops.gateway.replies import ApiError, from_openfga, json_body, object_of, reply, text_of
from fgaops.gateway.rows import filters
from fgaops.gateway.rows.rulebook import Rulebook
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.tuples import object_fault
from fgaops.openfga.errors import OpenFGAError
from fgaops.openfga.store import Store

log = logging.getLogger(__name__)

PATH = "/permissions/row-filter"
_TABLE_FIELDS = ("catalog_name", "schema_name", "table_name")


@dataclass(frozen=True)
class RowFilters:
    access: Access
    directory: Directory
    settings: RowFilter
    _rulebooks: LRUCache[tuple[str, str], Rulebook] = field(default_factory=lambda: LRUCache(256))

    async def handle(self, request: web.Request) -> web.Response:
        choice = self.access.model(request)
        user_id, table = _read(await json_body(request))
        metadata: Json = {"user_attributes": {}, "applied_rules": [], "table": table}
        try:
            expression = await self._filter(choice, user_id, table, metadata)
        except (ApiError, OpenFGAError) as error:
            log.warning("Row filter for %s: %s", table, error)
            failure = error if isinstance(error, ApiError) else from_openfga(error)
            expression, metadata["error"] = NO_ROWS, failure.body
        return reply({"filter_expression": expression, "filter_metadata": metadata})

    async def _filter(
        self, choice: ModelChoice, user_id: str, table: str, metadata: Json
    ) -> str | None:
        target = self.directory.target(choice)
        store, model = target.store, await self.directory.model(target)
        # "No rule" opens the table, so the wrong model or a lost store must not look like that.
        if filters.RULE_TYPE not in model.types:
            raise ApiError(500, "model_unsuitable", f"the model has no type {filters.RULE_TYPE}")
        rulebook = self._rulebooks.setdefault((store.client.url, store.id), Rulebook())
        rules = filters.rules_for(table, await rulebook.current(store))
        if not rules and await store.client.get_store(store.id) is None:
            raise ApiError(500, "store_missing", f"OpenFGA has no store {store.id}")
        attributes = await _attributes(store, model, user_id)
        metadata |= {"user_attributes": attributes, "applied_rules": [r._asdict() for r in rules]}
        return filters.expression(rules, attributes, self.settings)


async def _attributes(store: Store, model: Model, user_id: str) -> filters.Attributes:
    if object_fault(user := f"user:{user_id}"):
        return {}
    stored = await store.read(object=f"{filters.ATTRIBUTE_TYPE}:", relation="has_value", user=user)
    live = {key: c for key, c in stored.items() if key.user == user and not misfit(model, key, c)}
    return filters.attributes_of(user_id, live)


def _read(body: Json) -> tuple[str, str]:
    resource = object_of(body.get("resource"), "resource")
    names = (text_of(resource.get(name), f"resource.{name}") for name in _TABLE_FIELDS)
    return text_of(body.get("user_id"), "user_id"), ".".join(names)
