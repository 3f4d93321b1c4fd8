"""An authorization model in one canonical form, whoever wrote it."""

import hashlib
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import orjson

from fgaops.language import cel
from fgaops.language.documents import Json

# In these the keys are the user's names, and an empty value still declares one.
_NAME_MAPS = ("relations", "conditions", "parameters")
_MARKERS = ("this", "wildcard")

INLINE_EXPRESSION = "$expression"
"""A condition that no model defines: each tuple brings its CEL in its context."""


class Restriction(NamedTuple):
    """One entry of a `[...]` list."""

    type: str
    relation: str = ""
    wildcard: bool = False
    condition: str = ""

    def __str__(self) -> str:
        user = self.type + (":*" if self.wildcard else f"#{self.relation}" if self.relation else "")
        return f"{user} with {self.condition}" if self.condition else user


class Relation(NamedTuple):
    rewrite: Json
    restrictions: tuple[Restriction, ...]


@dataclass(frozen=True, eq=False)
class Model:
    json: Json
    """What the server accepts, without its ID and its unset fields."""

    @classmethod
    def of(cls, document: Json) -> Self:
        return cls(_pruned({key: value for key, value in document.items() if key != "id"}))

    def packed(self) -> Self:
        """From now on it is unpacked only while it is among the models last used."""
        self.digest  # noqa: B018
        self.__dict__["_packed"] = zlib.compress(orjson.dumps(self.json), level=1)
        _note_unpacked(self)
        return self

    if not TYPE_CHECKING:  # which would take any attribute for granted

        def __getattr__(self, name: str) -> Any:
            if name != "json" or "_packed" not in self.__dict__:
                raise AttributeError(name)
            self.__dict__["json"] = json = orjson.loads(zlib.decompress(self._packed))
            _note_unpacked(self)
            return json

    @cached_property
    def types(self) -> dict[str, dict[str, Relation]]:
        return {
            definition.get("type", ""): _relations(definition)
            for definition in self.json.get("type_definitions", ())
        }

    @property
    def conditions(self) -> dict[str, Json]:
        conditions: dict[str, Json] = self.json.get("conditions", {})
        return conditions

    @property
    def relation_count(self) -> int:
        return sum(len(one.get("relations", ())) for one in self.json.get("type_definitions", ()))

    def relations(self) -> Iterator[tuple[str, str, Relation]]:
        for type_name, relations in self.types.items():
            for name, relation in relations.items():
                yield type_name, name, relation

    def parameters(self, condition: str) -> Json:
        parameters: Json = self.conditions.get(condition, {}).get("parameters", {})
        return parameters

    @cached_property
    def digest(self) -> str:
        return digest_of(self.essence())

    def essence(self) -> Json:
        """Equal for models that differ only in type order, file names or the layout of CEL."""
        text = orjson.dumps(self.json)
        essence: Json = orjson.loads(text)  # the quickest deep copy
        if b"source_info" in text:
            essence = _pruned(essence, without="source_info")
        essence.get("type_definitions", []).sort(key=lambda definition: definition.get("type", ""))
        for definition in essence.get("type_definitions", ()):
            for rewrite in definition.get("relations", {}).values():
                _put_direct_first(rewrite)
        for condition in essence.get("conditions", {}).values():
            condition["expression"] = cel.on_one_line(condition.get("expression", ""))
        return essence


MODELS_IN_USE = 8
_unpacked: deque[Model] = deque()


def _note_unpacked(model: Model) -> None:
    _unpacked.append(model)
    if len(_unpacked) > MODELS_IN_USE:
        derived = _unpacked.popleft().__dict__
        derived.pop("json", None)
        derived.pop("types", None)


class StoredModel(NamedTuple):
    id: str
    model: Model


def digest_of(value: Any) -> str:
    return "sha256:" + hashlib.sha256(orjson.dumps(value, option=orjson.OPT_SORT_KEYS)).hexdigest()


def origin_of(model: Model, type_name: str, name: str = "") -> Json:
    """The `module` and `source_info` of a type, a relation or, with no type, a condition."""
    if not type_name:
        return dict(model.conditions.get(name, {}).get("metadata", {}))
    if type_name not in model.types or (name and name not in model.types[type_name]):
        return {}
    definitions = (one for one in model.json["type_definitions"] if one.get("type") == type_name)
    metadata = next(definitions).get("metadata", {})
    own = metadata.get("relations", {}).get(name, {})
    found = own if "module" in own else metadata
    return {key: found[key] for key in ("module", "source_info") if key in found}


def operands(rewrite: Json) -> list[Json]:
    """The children of a union, intersection or difference; none for a leaf."""
    if "difference" in rewrite:
        return [rewrite["difference"].get(side, {}) for side in ("base", "subtract")]
    children: list[Json] = (rewrite.get("union") or rewrite.get("intersection", {})).get(
        "child", []
    )
    return children


def leaves(rewrite: Json) -> Iterator[Json]:
    children = operands(rewrite)
    if not children:
        yield rewrite
    for child in children:
        yield from leaves(child)


def computed(leaf: Json) -> str | None:
    """The relation that a leaf such as `editor` names."""
    return leaf["computedUserset"].get("relation", "") if "computedUserset" in leaf else None


def inherited(leaf: Json) -> tuple[str, str] | None:
    """The two relations that a leaf such as `viewer from parent` names, in that order."""
    link = leaf.get("tupleToUserset")
    if link is None:
        return None
    return computed(link) or "", link.get("tupleset", {}).get("relation", "")


def direct_first(rewrite: Json) -> list[Json]:
    """The operands, with the `[...]` list in front where order has no meaning."""
    children = operands(rewrite)
    if "difference" in rewrite:
        return children
    return sorted(children, key=lambda child: not any("this" in leaf for leaf in leaves(child)))


def _put_direct_first(rewrite: Json) -> bool:
    """As `direct_first`, in place and at every level. Returns whether it holds such a list."""
    if not (children := operands(rewrite)):
        return "this" in rewrite
    firsts, others = list[Json](), list[Json]()
    for child in children:
        (firsts if _put_direct_first(child) else others).append(child)
    children[:] = firsts + others  # a difference's operands are a copy, so they keep their order
    return bool(firsts)


def _relations(definition: Json) -> dict[str, Relation]:
    metadata = definition.get("metadata", {}).get("relations", {})
    return {
        name: Relation(
            rewrite,
            tuple(map(_restriction, metadata.get(name, {}).get("directly_related_user_types", ()))),
        )
        for name, rewrite in definition.get("relations", {}).items()
    }


def _restriction(entry: Json) -> Restriction:
    return Restriction(
        entry.get("type", ""),
        entry.get("relation", ""),
        "wildcard" in entry,
        entry.get("condition", ""),
    )


def _pruned(message: Json, parent: str = "", without: str = "") -> Json:
    result: Json = {}
    for key, value in message.items():
        kept = value
        if value is None or key == without:
            continue
        if key in _NAME_MAPS:
            kept = {name: _pruned(item or {}, key, without) for name, item in value.items()}
            if parent == "metadata":
                kept = {name: item for name, item in kept.items() if item}
        elif isinstance(value, dict):
            kept = _pruned(value, key, without)
        elif isinstance(value, list):
            kept = [
                _pruned(item, key, without) if isinstance(item, dict) else item for item in value
            ]
        elif key == "expression":
            kept = value.replace("\r\n", "\n").strip()
        if kept or key in _MARKERS:
            result[key] = kept
    return result
