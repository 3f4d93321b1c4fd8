"""AuthZEN's actions, and the relations that they mean."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from fgaops.gateway.config import Actions
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.entities import Entity
from fgaops.gateway.facts import Facts
from fgaops.gateway.replies import missing, object_of, text_of
from fgaops.language.documents import Json
from fgaops.language.model import Model
from fgaops.language.reach import building_on, restricting

_SYNONYMS = ({"view", "read"}, {"edit", "write"}, {"admin", "administrator"})


@dataclass(frozen=True)
class Action:
    name: str
    properties: Json

    @classmethod
    def read(cls, value: Any, field: str) -> Self:
        if value is None:
            raise missing(field)
        parts = {"name": value} if isinstance(value, str) else object_of(value, field)
        name = text_of(parts.get("name"), f"{field}.name")
        return cls(name, object_of(parts.get("properties"), f"{field}.properties"))


class Question(NamedTuple):
    subject: Entity
    action: Action
    resource: Entity
    facts: Facts


class Meaning(NamedTuple):
    target: Target
    relations: tuple[str, ...]
    """All must hold. There is none if the model has no way to allow the action."""
    facts: Facts


async def meaning_of(
    question: Question, target: Target, directory: Directory, settings: Actions
) -> Meaning:
    subject, action, resource, facts = question

    def relations(model: Model, *, guesses: bool = True) -> tuple[str, ...]:
        if not subject.is_known_to(model):
            return ()
        return relations_for(model, resource.type, action.name, settings, guesses=guesses)

    # A name that only the draining model has comes before a guess under the live one.
    target = await directory.choose(
        target,
        facts.model_id,
        lambda model: relations(model, guesses=False) and facts.fit(model),
        lambda model: relations(model) and facts.fit(model),
    )
    found = relations(model := await directory.model(target))
    facts = facts.with_properties(
        subject=subject.properties, resource=resource.properties, action=action.properties
    )
    return Meaning(target, found, facts.as_read_by(model, resource.type, *found))


def relations_for(
    model: Model, object_type: str, action: str, settings: Actions, *, guesses: bool = True
) -> tuple[str, ...]:
    """A guess never goes round a relation that restricts what was guessed."""
    relations = model.types.get(object_type, {})
    own_alias = settings.aliases.get(action) if "aliases" in settings.model_fields_set else None
    if named := next((name for name in (action, own_alias) if name and name in relations), None):
        return (named,)
    guess = next((name for name in _guesses(action, settings) if name in relations), None)
    if not (guess and guesses):
        return ()
    limits, above = restricting(model, object_type, guess), building_on(model, object_type, guess)
    if limits and (synonym := min(above & _synonyms(action), default=None)):
        # It says what the action means. If it restricts nothing, what builds on it may.
        is_restricted = synonym in limits or any(
            synonym in building_on(model, object_type, r) for r in limits
        )
        return synonym, guess, *(() if is_restricted else restricting(model, object_type, synonym))
    return guess, *limits


def _guesses(action: str, settings: Actions) -> Iterator[str | None]:
    if settings.derive and (verb := action.removeprefix("can_")):
        stem = verb.removesuffix("e")
        yield from (verb, f"{verb}er", f"{verb}or", f"{stem}er", f"{stem}or", f"{verb}{verb[-1]}er")
    yield settings.aliases.get(action)


def _synonyms(action: str) -> set[str]:
    verb = action.removeprefix("can_")
    verbs = next((group for group in _SYNONYMS if verb in group), {verb})
    return verbs | {f"can_{each}" for each in verbs}
