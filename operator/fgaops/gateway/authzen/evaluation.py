"""Evaluation and evaluations."""

from dataclasses import dataclass
from typing import Any, Self

from aiohttp import web

from fgaops.access.finder import PARALLEL_CHECKS
from fgaops.concurrency import for_each
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.authzen.actions import Action, context_of, relation_for
from fgaops.gateway.config import Config
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity, context_for
from fgaops.gateway.replies import (
    ApiError,
    as_api_error,
    bad_input,
    json_body,
    list_of,
    object_of,
    reply,
    require,
)
from fgaops.language.documents import Json
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError

_STOPS_AT = {"execute_all": None, "deny_on_first_deny": False, "permit_on_first_permit": True}
_PARTS = ("subject", "resource", "action")


@dataclass(frozen=True)
class _Question:
    subject: Entity
    action: Action
    resource: Entity
    context: Json

    @classmethod
    def read(cls, own: Json, defaults: Json, prefix: str = "") -> Self:
        def part(name: str) -> tuple[Any, str]:
            if own.get(name) is None and defaults.get(name) is not None:
                return defaults[name], name
            return own.get(name), prefix + name

        require({name: part(name)[0] for name in _PARTS}, *_PARTS, prefix=prefix)
        subject, resource = Entity.read(*part("subject")), Entity.read(*part("resource"))
        action, context = Action.read(*part("action")), object_of(*part("context"))
        return cls(
            subject,
            action,
            resource,
            context_of(context, subject=subject, resource=resource, action=action),
        )


@dataclass(frozen=True)
class Evaluation:
    access: Access
    directory: Directory
    decisions: Decisions
    config: Config

    async def one(self, request: web.Request) -> web.Response:
        target = self.directory.target(self.access.model(request))
        question = _Question.read(await json_body(request), {})
        return reply(await self._decide(request, target, question))

    async def many(self, request: web.Request) -> web.Response:
        target = self.directory.target(self.access.model(request))
        body = await json_body(request)
        if body.get("evaluations") in (None, []):
            return reply(await self._decide(request, target, _Question.read(body, {})))
        items = list_of(body["evaluations"], "evaluations", self.config.limits.batch)
        stops_at, answers = _read_semantic(body), dict[int, Json]()
        await self.directory.model(target)  # without it, no item is to blame

        async def answer(index: int) -> None:
            field = f"evaluations[{index}]"
            question = None
            try:
                question = _Question.read(object_of(items[index], field), body, f"{field}.")
                answers[index] = await self._decide(request, target, question)
            except (ApiError, OpenFGAError) as error:
                if question is None:
                    journal.begin(request, target, "", field, "")
                failure = as_api_error(error)
                answers[index] = {
                    "decision": False,
                    "context": {"error": failure.body | {"status": failure.status}},
                }

        if stops_at is None:
            await for_each(range(len(items)), answer, PARALLEL_CHECKS)
        else:
            for index in range(len(items)):
                await answer(index)
                if answers[index]["decision"] == stops_at:
                    break
        return reply({"evaluations": [answers[index] for index in sorted(answers)]})

    async def _decide(self, request: web.Request, target: Target, question: _Question) -> Json:
        subject, action, resource = question.subject, question.action.name, question.resource
        entry = journal.begin(request, target, subject, action, resource)
        model = await self.directory.model(target)
        relation = relation_for(model, subject, action, resource, self.config.actions)
        if relation is None:
            return {
                "decision": entry.decided(allowed=False),
                "context": {"reason": "the model has no such type or action"},
            }
        key = Key(str(resource), relation, str(subject))
        context = context_for(model, resource.type, relation, question.context)
        allowed = await self.decisions.evaluate(target, key, context)
        return {"decision": entry.decided(allowed=allowed)}


def _read_semantic(body: Json) -> bool | None:
    name = object_of(body.get("options"), "options").get("evaluations_semantic") or "execute_all"
    if not isinstance(name, str) or name not in _STOPS_AT:
        field = "options.evaluations_semantic"
        raise bad_input("invalid_field", field, name, f"must be one of {', '.join(_STOPS_AT)}")
    return _STOPS_AT[name]
