"""Stands in for OPA, for Trino's access control. An error fails the query."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self
from urllib.parse import unquote

from aiohttp import web

from fgaops.access.finder import PARALLEL_CHECKS, Found
from fgaops.concurrency import for_each
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.config import RowFilter
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Target
from fgaops.gateway.facts import Facts
from fgaops.gateway.ids import as_id
from fgaops.gateway.listing import Listing
from fgaops.gateway.replies import ApiError, json_body, list_of, object_of, reply, text_of
from fgaops.gateway.rows.filters import MASK, outcome
from fgaops.gateway.rows.source import FilterSource
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.tuples import Key, syntax_fault

_MOST_ITEMS = 100_000
_SELECT = "select"
_HIDDEN = {"expression": "NULL"}
_FOR_EVERYONE = (
    *("ExecuteQuery", "AccessCatalog", "FilterCatalogs", "ShowSchemas", "FilterSchemas"),
    *("ShowTables", "ShowFunctions"),
)
_FOR_READERS = (
    *("SelectFromColumns", "CreateViewWithSelectFromColumns", "FilterTables"),
    *("ShowColumns", "FilterColumns", "ShowCreateTable"),
)


class _Table(NamedTuple):
    catalog: str
    schema: str
    name: str

    @classmethod
    def read(cls, resource: Any, kind: str = "table") -> Self:
        field = f"input.action.resource.{kind}"
        table = object_of(object_of(resource, "input.action.resource").get(kind), field)
        parts = ("catalogName", "schemaName", "tableName")
        return cls(*(text_of(table.get(part), f"{field}.{part}") for part in parts))

    def __str__(self) -> str:
        return ".".join(self)

    @property
    def is_metadata(self) -> bool:
        """Trino narrows what these show by further questions."""
        return self.schema == "information_schema" or self[:2] == ("system", "jdbc")


class _Asked(NamedTuple):
    target: Target
    user: str
    operation: str
    action: Json


@dataclass(frozen=True)
class Trino:
    access: Access
    source: FilterSource
    decisions: Decisions
    listing: Listing
    settings: RowFilter

    async def allow(self, request: web.Request) -> web.Response:
        asked = await self._read(request)
        return reply({"result": await self._allows(request, asked, asked.action.get("resource"))})

    async def batch(self, request: web.Request) -> web.Response:
        asked, allowed = await self._read(request), list[int]()
        resources = list_of(
            asked.action.get("filterResources") or [], "filterResources", _MOST_ITEMS
        )

        async def weigh(index: int) -> None:
            allowed.extend([index] * await self._allows(request, asked, resources[index]))

        await for_each(range(len(resources)), weigh, PARALLEL_CHECKS)
        if asked.operation == "FilterColumns" and 0 in allowed:  # these count one table's columns
            columns = list_of(resources[0]["table"].get("columns") or [], "columns", _MOST_ITEMS)
            allowed = list(range(len(columns)))
        return reply({"result": sorted(allowed)})

    async def row_filters(self, request: web.Request) -> web.Response:
        asked = await self._read(request)
        table = _Table.read(asked.action.get("resource"))
        entry = journal.begin(
            request, asked.target, f"user:{asked.user}", "filter", f"table:{table}"
        )
        expression = None
        if not table.is_metadata:
            makings = await self.source.makings(asked.target, as_id(asked.user), str(table))
            expression = makings.expression(self.settings.model_copy(update={"dialect": "trino"}))
        entry.result = outcome(expression)
        return reply({"result": [{"expression": expression}] if expression else []})

    async def column_mask(self, request: web.Request) -> web.Response:
        asked = await self._read(request)
        is_masked = await self._masked(request, asked, [asked.action.get("resource")])
        return reply({"result": _HIDDEN} if is_masked else {})

    async def column_masks(self, request: web.Request) -> web.Response:
        asked, field = await self._read(request), "filterResources"
        resources = list_of(asked.action.get(field), field, _MOST_ITEMS)
        masked = await self._masked(request, asked, resources)
        return reply({"result": [{"index": index, "viewExpression": _HIDDEN} for index in masked]})

    async def _masked(self, request: web.Request, asked: _Asked, resources: list[Any]) -> list[int]:
        tables = [str(_Table.read(resource, "column")) for resource in resources]
        field = "input.action.resource.column.columnName"
        names = [text_of(resource["column"].get("columnName"), field) for resource in resources]
        user = f"user:{as_id(asked.user)}"
        entry = journal.begin(
            request, asked.target, user, MASK[1], f"table:{min(tables, default='')}"
        )
        masks = await self._masks(asked.target, user, {*tables})
        # As with rules, a mask must not be escaped by spelling.
        hidden = {name.lower() for mask in masks for name in (mask, unquote(mask))}
        columns = (f"column:{table}.{name}" for table, name in zip(tables, names, strict=True))
        return [*entry.listed([n for n, column in enumerate(columns) if column.lower() in hidden])]

    async def _masks(self, target: Target, user: str, tables: set[str]) -> list[str]:
        """The columns that are masked for the user."""
        # Declarations are looked at on both sides of the read, so no change slips between them.
        keys = [key for table in tables for key in await self.source.unsettled_masks(target, table)]
        found = Found([])
        masking = await self.source.directory.choose(target, None, _has_masks)
        if _has_masks(await self.source.directory.model(masking)):
            found = await self.listing.finder(masking, Facts()).objects(user, MASK[1], MASK[0])
        if found.shortfall:
            raise ApiError(503, "openfga_unavailable", found.shortfall)
        keys += [
            key for table in tables for key in await self.source.unsettled_masks(target, table)
        ]
        theirs = (key for key in keys if key.user in (user, "user:*") or "#" in key.user)
        return [*found.names, *(key.object for key in theirs)]

    async def _read(self, request: web.Request) -> _Asked:
        target = await self.access.target(request)
        given = object_of((await json_body(request)).get("input"), "input")
        context = object_of(given.get("context"), "input.context")
        identity = object_of(context.get("identity"), "input.context.identity")
        action = object_of(given.get("action"), "input.action")
        user = text_of(identity.get("user"), "input.context.identity.user")
        return _Asked(
            target, user, text_of(action.get("operation"), "input.action.operation"), action
        )

    async def _allows(self, request: web.Request, asked: _Asked, resource: Any) -> bool:
        if asked.operation in _FOR_EVERYONE:
            return True
        user = f"user:{as_id(asked.user)}"
        if asked.operation not in _FOR_READERS:
            entry = journal.begin(request, asked.target, user, asked.operation, "")
            return entry.decided(allowed=False)
        if (table := _Table.read(resource)).is_metadata:
            return True
        key = Key(f"table:{as_id(str(table))}", _SELECT, user)
        entry = journal.begin(request, asked.target, user, _SELECT, key.object)
        if _SELECT not in (await self.source.directory.model(asked.target)).types.get("table", ()):
            raise ApiError(500, "model_unsuitable", f"the model has no relation table#{_SELECT}")
        is_ambiguous = "." in table.catalog + table.schema  # "a.b".c would pass for a."b.c"
        if is_ambiguous or syntax_fault(key):
            return entry.decided(allowed=False)
        return entry.decided(allowed=await self.decisions.evaluate(asked.target, key, Facts()))


def _has_masks(model: Model) -> bool:
    return MASK[1] in model.types.get(MASK[0], ())
