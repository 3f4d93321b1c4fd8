"""Whole lists of objects, users and actions, where OpenFGA's own lists stop without a word."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from fgaops.concurrency import for_each
from fgaops.gateway.authzen.entities import Entity
from fgaops.gateway.authzen.evaluation import PARALLEL_CHECKS
from fgaops.gateway.config import Limits
from fgaops.gateway.decisions import check
from fgaops.gateway.directory import Target
from fgaops.language.documents import Json
from fgaops.language.tuples import Key, join_user, split_user
from fgaops.openfga.errors import RefusedError


class Found(NamedTuple):
    names: list[str]
    """Sorted."""
    shortfall: str = ""
    """Why there may be more."""


@dataclass(frozen=True)
class Finder:
    target: Target
    context: Json
    limits: Limits

    async def objects(self, subject: Entity, relation: str, object_type: str) -> Found:
        store, model_id = self.target
        started = time.monotonic()
        found = await store.stream_objects(
            model_id, str(subject), relation, object_type, self.context
        )
        late = self._met_the_deadline(started)
        return Found(sorted(set(found)), "OpenFGA's time for a list ran out" if late else "")

    async def users(self, wanted: Entity, relation: str, resource: Entity) -> Found:
        store, model_id = self.target
        only = {"type": wanted.type} | ({"relation": wanted.relation} if wanted.relation else {})
        started = time.monotonic()
        found = await store.list_users(model_id, str(resource), relation, only, self.context)
        if len(found) < self.limits.openfga_list_results and not self._met_the_deadline(started):
            return Found(sorted(set(found)))
        # ListUsers has no pages and no stream. Whoever else has access is named in some tuple.
        candidates, shortfall = await self._named_in_tuples(wanted)
        rest = await self.allowed(
            {u: Key(str(resource), relation, u) for u in candidates - set(found)}
        )
        return Found(sorted({*found, *rest.names}), shortfall or rest.shortfall)

    async def allowed(self, questions: Mapping[str, Key]) -> Found:
        """The names whose question is answered with yes."""
        names, refusals = [], []

        async def ask(name: str) -> None:
            try:
                if await check(self.target, questions[name], self.context):
                    names.append(name)
            except RefusedError as error:
                if not error.is_about_the_question:
                    raise
                refusals.append(f"{name} could not be checked: {error}")

        await for_each(questions, ask, PARALLEL_CHECKS)
        return Found(sorted(names), min(refusals, default=""))

    async def _named_in_tuples(self, wanted: Entity) -> tuple[set[str], str]:
        named, scanned = set(), 0
        async for page, is_last in self.target.store.pages():
            for key in page:
                for type_name, entity_id, _ in map(split_user, (key.user, key.object)):
                    if type_name == wanted.type and not (entity_id == "*" and wanted.relation):
                        named.add(join_user(type_name, entity_id, wanted.relation))
            if (scanned := scanned + len(page)) >= self.limits.search_scan and not is_last:
                return named, f"the store holds more than the {scanned:,} tuples that were searched"
        return named, ""

    def _met_the_deadline(self, started: float) -> bool:
        return 0 < self.limits.openfga_list_seconds <= time.monotonic() - started
