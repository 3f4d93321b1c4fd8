"""Evaluation and evaluations."""

from dataclasses import dataclass
from typing import Any, Self

from aiohttp import web

from fgaops.concurrency import for_each
from fgaops.gateway.access import Access
from fgaops.gateway.authzen.entities import Action, Entity, context_of, relation_for
from fgaops.gateway.config import Config
from fgaops.gateway.decisions import Decisions, check
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.replies import bad_input, from_openfga, json_body, object_of, reply
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.tuples import Key
from fgaops.openfga.errors import OpenFGAError

PARALLEL_CHECKS = 16
_STOPS_AT = {"execute_all": None, "deny_on_first_deny": False, "permit_on_first_permit": True}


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
        return await self._single(target, await json_body(request))

    async def many(self, request: web.Request) -> web.Response:
        target = self.directory.target(self.access.model(request))
        body = await json_body(request)
        if body.get("evaluations") in (None, []):
            return await self._single(target, body)
        questions, stops_at = self._read_batch(body), _read_semantic(body)
        model = await self.directory.model(target)
        answers: dict[int, Json] = {}

        async def answer(index: int) -> None:
            try:
                answers[index] = await self._decide(target, model, questions[index])
            except OpenFGAError as error:
                failure = from_openfga(error)
                answers[index] = {
                    "decision": False,
                    "context": {"error": failure.body | {"status": failure.status}},
                }

        if stops_at is None:
            await for_each(range(len(questions)), answer, PARALLEL_CHECKS)
        else:
            for index in range(len(questions)):
                await answer(index)
                if answers[index]["decision"] == stops_at:
                    break
        return reply({"evaluations": [answers[index] for index in sorted(answers)]})

    async def _single(self, target: Target, body: Json) -> web.Response:
        question = _Question.read(body, {})
        return reply(await self._decide(target, await self.directory.model(target), question))

    def _read_batch(self, body: Json) -> list[_Question]:
        items, limit = body["evaluations"], self.config.limits.batch
        if not isinstance(items, list):
            raise bad_input("invalid_field", "evaluations", items, "must be a list")
        if len(items) > limit:
            raise bad_input("batch_too_large", "evaluations", len(items), f"may hold {limit} items")
        return [
            _Question.read(object_of(item, f"evaluations[{index}]"), body, f"evaluations[{index}].")
            for index, item in enumerate(items)
        ]

    async def _decide(self, target: Target, model: Model, question: _Question) -> Json:
        subject, action, resource = question.subject, question.action.name, question.resource
        relation = relation_for(model, subject, action, resource, self.config.actions.aliases)
        if relation is None:
            return {
                "decision": False,
                "context": {"reason": "the model has no such type or action"},
            }
        ask = self.decisions.decide if self.config.cache.evaluations else check
        return {
            "decision": await ask(
                target, Key(str(resource), relation, str(subject)), question.context
            )
        }


def _read_semantic(body: Json) -> bool | None:
    name = object_of(body.get("options"), "options").get("evaluations_semantic") or "execute_all"
    if not isinstance(name, str) or name not in _STOPS_AT:
        field = "options.evaluations_semantic"
        raise bad_input("invalid_field", field, name, f"must be one of {', '.join(_STOPS_AT)}")
    return _STOPS_AT[name]
