"""The forms of tuple that a model takes, and the names in them."""

from collections import defaultdict
from functools import lru_cache

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name
from fgaops.language.tuples import Condition, Key, Tuples, join_user, split_user

Groups = dict[tuple[Form, Condition | None], list[Key]]
"""Tuples that a model cannot tell apart, by their exact form and their condition."""


def effect_of(model: Model, form: Form, blocks: frozenset[Name]) -> Effect:
    return Rules.of(model, blocks).effect(plain(form))


def plain(form: Form) -> Form:
    """The rules know no wildcard: `user:*` does what any user does."""
    return form._replace(userset="") if form.userset == "*" else form


@lru_cache(maxsize=16)
def forms_of(model: Model) -> frozenset[Form]:
    """The exact forms that it takes."""
    return frozenset(
        Form(type_name, name, allowed.type, "*" if allowed.wildcard else allowed.relation)
        for type_name, name, relation in model.relations()
        for allowed in relation.restrictions
    )


def conditions_of(model: Model, form: Form) -> frozenset[str]:
    """With which it takes that exact form. The empty name stands for none."""
    allowed = model.types[form.type][form.relation].restrictions
    return frozenset(
        r.condition for r in allowed if (r.type, "*" if r.wildcard else r.relation) == form[2:]
    )


def names_in(model: Model) -> set[Name]:
    return {(name, relation) for name in model.types for relation in ("", *model.types[name])}


def by_form(tuples: Tuples) -> Groups:
    groups = defaultdict(list)
    for key, condition in tuples.items():
        groups[Form.exactly(key), condition].append(key)
    return groups


def respelled(key: Key, form: Form, own: Form | None = None) -> Key:
    """The tuple with the same IDs in another form. To know its `own` saves most of the work."""
    if own and own.type == form.type and own[2:] == form[2:]:
        return Key(key.object, form.relation, key.user)
    user = join_user(form.user_type, split_user(key.user)[1], plain(form).userset)
    return Key(f"{form.type}:{key.object.partition(':')[2]}", form.relation, user)
