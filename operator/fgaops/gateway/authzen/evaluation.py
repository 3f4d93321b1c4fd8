"""Evaluation and evaluations."""

from dataclasses import dataclass
from typing import Any

from aiohttp import web

from fgaops.access.finder import PARALLEL_CHECKS
from fgaops.concurrency import for_each
from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.authzen.actions import Action, Question, meaning_of
from fgaops.gateway.config import Config
from fgaops.gateway.decisions import Decisions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity
from fgaops.gateway.facts import read_facts
from fgaops.gateway.replies import (
    ApiError,
    as_api_error,
    bad_input,
    json_body,
    list_of,
    note_failure,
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
class Evaluation:
    access: Access
    directory: Directory
    decisions: Decisions
    config: Config

    async def one(self, request: web.Request) -> web.Response:
        target = await self.access.target(request)
        question = _read_question(request, await json_body(request), {})
        return reply(await self._decide(request, target, question))

    async def many(self, request: web.Request) -> web.Response:
        target = await self.access.target(request)
        body = await json_body(request)
        if body.get("evaluations") in (None, []):
            return reply(await self._decide(request, target, _read_question(request, body, {})))
        items = list_of(body["evaluations"], "evaluations", self.config.limits.batch)
        stops_at, answers = _read_semantic(body), dict[int, Json]()
        await self.directory.model(target)  # without it, no item is to blame

        async def answer(index: int) -> None:
            field = f"evaluations[{index}]"
            question = None
            try:
                question = _read_question(
                    request, object_of(items[index], field), body, f"{field}."
                )
                answers[index] = await self._decide(request, target, question)
            except (ApiError, OpenFGAError) as error:
                if question is None:
                    journal.begin(request, target, "", field, "")
                note_failure(request, failure := as_api_error(error))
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

    async def _decide(self, request: web.Request, live: Target, question: Question) -> Json:
        subject, action, resource, _ = question
        entry = journal.begin(request, live, subject, action.name, resource)
        meaning = await meaning_of(question, live, self.directory, self.config.actions)
        entry.target = meaning.target
        if not meaning.relations:
            return _denied(entry, "the model has no such type or action")
        for number, relation in enumerate(meaning.relations):
            key = Key(str(resource), relation, str(subject))
            if not await self.decisions.evaluate(meaning.target, key, meaning.facts):
                why = f"this action is a guess, and also needs {relation}; see actions.aliases"
                return _denied(entry, why if number else None)
        return {"decision": entry.decided(allowed=True)}


def _denied(entry: journal.Entry, reason: str | None) -> Json:
    return {"decision": entry.decided(allowed=False)} | (
        {"context": {"reason": reason}} if reason else {}
    )


def _read_question(request: web.Request, own: Json, defaults: Json, prefix: str = "") -> Question:
    own = {name: value for name, value in own.items() if value is not None}
    fields = defaults | own

    def part(name: str) -> tuple[Any, str]:
        return fields[name], prefix * (name in own) + name

    require(fields, *_PARTS, prefix=prefix)
    subject, resource = (Entity.read(request, *part(name)) for name in ("subject", "resource"))
    return Question(subject, Action.read(*part("action")), resource, read_facts(request, fields))


def _read_semantic(body: Json) -> bool | None:
    name = object_of(body.get("options"), "options").get("evaluations_semantic") or "execute_all"
    if not isinstance(name, str) or name not in _STOPS_AT:
        field = "options.evaluations_semantic"
        raise bad_input("invalid_field", field, name, f"must be one of {', '.join(_STOPS_AT)}")
    return _STOPS_AT[name]
