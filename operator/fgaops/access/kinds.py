"""Tells users from parents, and access from bans, as far as a model shows it."""

from collections.abc import Iterable, Set

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name, Operator, Term, closure
from fgaops.language.tuples import Key, split_user


def is_ban(model: Model, blocks: frozenset[Name], question: Key) -> bool:
    """Whether to have this relation can only take access away."""
    term = Rules.of(model, blocks).relations.get(Form.of(question)[:2])
    return term is not None and term.effect is Effect.BLOCK


def role_of(key: Key, user: str) -> str:
    """What a tuple on the user's path is: their own, for a group or everyone, or a parent."""
    if key.user == user:
        return "own"
    return "group" if "#" in key.user else "public" if key.user.endswith(":*") else "parent"


class Parents:
    """The types that a `from` follows, and to which no rule gives anything themselves."""

    def __init__(self, models: Iterable[Model]) -> None:
        followed, users = set[str](), set[str]()
        for model in models:
            readers = Rules.of(model).readers
            links = {f for f, terms in readers.items() if any(term.is_link for term in terms)}
            followed |= {form.user_type for form in links if not form.userset}
            users |= _user_types(model, {form[:2] for form in links if not form.userset})
        self._types = followed - users

    def __contains__(self, user: str) -> bool:
        user_type, _, userset = split_user(user)
        return user_type in self._types and not userset


def _user_types(model: Model, tuplesets: Set[Name]) -> set[str]:
    """Those that some rule builds on, and those that are listed beside one of them."""
    relations = Rules.of(model).relations
    used = (term for name, term in relations.items() if term.users or _is_composed(term))
    below = closure(used, lambda term: term.operands)
    found = {t.form.user_type for t in below if t.form and t.operator is Operator.STORED}
    found |= {name for name, own in model.types.items() if not own}
    lists = [r.restrictions for t, name, r in model.relations() if (t, name) not in tuplesets]
    for entries in lists:
        if any(entry.type in found or entry.relation or entry.wildcard for entry in entries):
            found.update(entry.type for entry in entries if not entry.relation)
    return found


def _is_composed(relation: Term) -> bool:
    """Its rule is more than a list."""
    return any(
        not (branch.operands and branch.operands[0].slot) or branch.operands[0].is_link
        for branch in relation.operands
    )
