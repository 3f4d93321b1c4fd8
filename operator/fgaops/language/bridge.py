"""A model that answers as the old one does, and takes the tuples of the new one too."""

from weakref import WeakKeyDictionary

from fgaops.language.documents import Json
from fgaops.language.model import Model, Relation, Restriction, leaves, operands

NOBODY = "fgaops_bridge"
"""A relation that holds no user. It turns other relations off, and marks a model as a bridge."""

_DIRECT: Json = {"this": {}}
_UNUSED: Json = {"intersection": {"child": [_DIRECT, {"computedUserset": {"relation": NOBODY}}]}}
_IS_BRIDGE: WeakKeyDictionary[Model, bool] = WeakKeyDictionary()
"""Every pass asks, and should not have to unpack the model for it."""


def is_bridge(model: Model) -> bool:
    if model not in _IS_BRIDGE:
        _IS_BRIDGE[model] = any(NOBODY in relations for relations in model.types.values())
    return _IS_BRIDGE[model]


def bridge(old: Model, new: Model) -> Model:
    document = old.essence()  # the rest may be another store's, which has an equal model
    document["conditions"] = new.conditions | document.get("conditions", {})
    definitions = {definition["type"]: definition for definition in document["type_definitions"]}
    for type_name in new.types:
        definitions.setdefault(type_name, {"type": type_name})
    usersets = {(r.type, r.relation) for *_, after in new.relations() for r in after.restrictions}
    for type_name, name, after in new.relations():
        before = old.types.get(type_name, {}).get(name)
        if before is None and not after.restrictions and (type_name, name) in usersets:
            _define(definitions[type_name], name, _nobody(type_name))
        elif set(after.restrictions) - set(before.restrictions if before else ()):
            _define(definitions[type_name], name, _spanning(before, after))
            _define(definitions[type_name], NOBODY, _nobody(type_name))
    marked = next(iter(definitions))
    _define(definitions[marked], NOBODY, _nobody(marked))
    return Model.of(document | {"type_definitions": list(definitions.values())})


def _spanning(before: Relation | None, after: Relation) -> Relation:
    if before is None:
        # Where the new rule asks for more than the tuple, the tuple alone must not answer yes.
        return Relation(_DIRECT if _is_enough(after.rewrite) else _UNUSED, after.restrictions)
    restrictions = tuple(dict.fromkeys(before.restrictions + after.restrictions))
    if any("this" in leaf for leaf in leaves(before.rewrite)):
        return Relation(before.rewrite, restrictions)
    return Relation({"union": {"child": [_UNUSED, before.rewrite]}}, restrictions)


def _is_enough(rewrite: Json) -> bool:
    return "this" in rewrite or ("union" in rewrite and any(map(_is_enough, operands(rewrite))))


def _nobody(type_name: str) -> Relation:
    return Relation(_DIRECT, (Restriction(type_name),))


def _define(definition: Json, name: str, relation: Relation) -> None:
    definition.setdefault("relations", {})[name] = relation.rewrite
    notes = definition.setdefault("metadata", {}).setdefault("relations", {}).setdefault(name, {})
    notes["directly_related_user_types"] = [
        allowed._asdict() | {"wildcard": {} if allowed.wildcard else None}
        for allowed in relation.restrictions
    ]
