"""Answers a query engine that asks which rows of a table a user may see."""

import logging
from dataclasses import dataclass

from aiohttp import web

from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.config import RowFilter
from fgaops.gateway.facts import CONTEXTUAL, read_facts
from fgaops.gateway.ids import as_id
from fgaops.gateway.replies import (
    SETTINGS,
    ApiError,
    as_api_error,
    bad_input,
    json_body,
    note_failure,
    object_of,
    reply,
    text_of,
)
from fgaops.gateway.rows.filters import AppliedRule, outcome
from fgaops.gateway.rows.source import FilterSource
from fgaops.gateway.rows.sql import NO_ROWS
from fgaops.language.documents import Json
from fgaops.openfga.errors import OpenFGAError

log = logging.getLogger(__name__)

PATH = "/permissions/row-filter"
_TABLE_FIELDS = ("catalog_name", "schema_name", "table_name")


@dataclass(frozen=True)
class RowFilters:
    access: Access
    source: FilterSource
    settings: RowFilter

    async def handle(self, request: web.Request) -> web.Response:
        choice, body = await self.access.model(request), await json_body(request)
        user_id, table = _read(body)
        user_id, facts = (
            as_id(user_id) if request[SETTINGS].encode_ids else user_id,
            read_facts(request, body),
        )
        if facts.contextual:
            raise bad_input("invalid_field", CONTEXTUAL, None, "are not read by a row filter")
        entry = journal.begin(request, None, f"user:{user_id}", "filter", f"table:{table}")
        metadata: Json = {"user_attributes": {}, "applied_rules": [], "table": table}
        try:
            directory = self.source.directory
            entry.target = await directory.choose(directory.target(choice), facts.model_id)
            makings = await self.source.makings(entry.target, user_id, table)
        except (ApiError, OpenFGAError) as error:
            log.warning("Row filter for %s: %s", table, error)
            note_failure(request, failure := as_api_error(error))
            metadata["error"] = failure.body
            return reply({"filter_expression": NO_ROWS, "filter_metadata": metadata})
        metadata["user_attributes"] = makings.attributes
        metadata["applied_rules"] = list(map(_described, makings.rules))
        if makings.unsettled_by:
            metadata["unsettled_by"] = str(makings.unsettled_by.ref)
        entry.result = outcome(expression := makings.expression(self.settings))
        return reply({"filter_expression": expression, "filter_metadata": metadata})


def _described(rule: AppliedRule) -> Json:
    longer = {"rule_id": rule.rule, "attribute_key": rule.attribute, "column_name": rule.column}
    return rule._asdict() | longer


def _read(body: Json) -> tuple[str, str]:
    resource = object_of(body.get("resource"), "resource")
    names = (text_of(resource.get(name), f"resource.{name}") for name in _TABLE_FIELDS)
    return text_of(body.get("user_id"), "user_id"), ".".join(names)
