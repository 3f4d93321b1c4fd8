"""Tells users from parents, and access from bans, as far as a model shows it."""

import re
from collections.abc import Iterable, Set
from functools import lru_cache

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name, Operator, Term, closure
from fgaops.language.tuples import Key, split_user

# In `can_ask: member but not can_view`, only its name tells can_view from a ban.
_PERMISSION = re.compile(r"can[_A-Z].*|viewer|reader|editor|writer|owner|admin|member")
_ROLE = re.compile(rf"{_PERMISSION.pattern}|.*[eo]r")


def is_ban(model: Model, blocks: frozenset[Name], question: Key) -> bool:
    """Whether to have this relation is to be kept out."""
    return Form.of(question)[:2] in _bans(model, blocks)


@lru_cache(maxsize=8)
def _bans(model: Model, blocks: frozenset[Name]) -> Set[Name]:
    relations = Rules.of(model, blocks).relations
    asked = (relations[n] for n in relations.keys() - blocks if _PERMISSION.fullmatch(n[1]))
    access = closure(asked, lambda term: [] if term.operator is Operator.NOT else term.operands)
    return blocks | {
        n for n, t in relations.items() if t.effect is Effect.BLOCK and t not in access
    }


def role_of(key: Key, user: str) -> str:
    """What a tuple on the user's path is: their own, for a group or everyone, or a parent."""
    if key.user == user:
        return "own"
    return "group" if "#" in key.user else "public" if key.user.endswith(":*") else "parent"


class Parents:
    """The types that a `from` follows, and to which no rule gives anything themselves."""

    def __init__(self, models: Iterable[Model]) -> None:
        followed, users = set[str](), set[str]()
        self._followed = set[Form]()
        for model in models:
            readers = Rules.of(model).readers
            links = {f for f, terms in readers.items() if any(term.is_link for term in terms)}
            self._followed |= links
            followed |= {form.user_type for form in links if not form.userset}
            users |= _user_types(model, {form[:2] for form in links if not form.userset})
        self._types = followed - users

    def __contains__(self, user: str) -> bool:
        user_type, _, userset = split_user(user)
        return user_type in self._types and not userset

    def is_link(self, question: Key) -> bool:
        """As `service:a billed_to secret:1` is, and `service:a reader secret:1` is not."""
        form = Form.of(question)
        is_role = _ROLE.fullmatch(form.relation) and not form.relation.endswith(form.user_type)
        return question.user in self and (form in self._followed or not is_role)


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
