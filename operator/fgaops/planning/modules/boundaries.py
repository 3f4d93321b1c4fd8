"""Keeps a module from changing what another's relation means."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from fgaops.language.compiler import Compiled
from fgaops.language.model import Model, Relation, computed, inherited, leaves, origin_of
from fgaops.language.source import Mistake
from fgaops.language.terms import Name
from fgaops.planning.modules.parts import Part


@dataclass(frozen=True)
class Boundaries:
    compiled: Compiled
    parts: Mapping[str, Part]
    """By file. Any other file is the FGAModel's own."""
    live: Model | None
    live_parts: Collection[Part]

    def crossings(self, own_names: set[str]) -> Iterator[Mistake]:
        """`own_names` are those of the FGAModel's own modules."""
        yield from self._shared_module_names(own_names)
        for type_name, name, relation in self.compiled.model.relations():
            reader = type_name, name
            for link in filter(None, map(inherited, leaves(relation.rewrite))):
                yield from self._captured(reader, link)
                yield from self._dropped(reader, link)
            for used in dict.fromkeys(_uses(self.compiled.model, type_name, relation)):
                yield from self._taken_over(reader, used)

    def _shared_module_names(self, own_names: set[str]) -> Iterator[Mistake]:
        """OpenFGA's access control grants writes by a module's name."""
        holders = dict.fromkeys(own_names, "")
        for part in self.parts.values():
            if holders.setdefault(part.module_name, part.ref.namespace) != part.ref.namespace:
                message = f"the module name '{part.module_name}' is another's; choose a new one"
                yield part.file.header_place.mistake(message)

    def _captured(self, reader: Name, link: tuple[str, str]) -> Iterator[Mistake]:
        """`viewer from parent` reads `viewer` on each type of parent that has it, or gets it."""
        targets = list(_targets(self.compiled.model, reader[0], link))
        for target in targets:
            team = self._team(*target)
            is_added = team not in ("", self._team(target[0]), self._team(*reader))
            if is_added and any(self._team(*other) != team for other in targets):
                yield self.compiled.place(*target).mistake(
                    f"'{target[1]}' would change what {'#'.join(reader)} means, which reads"
                    f" `{' from '.join(link)}`; choose another name"
                )

    def _dropped(self, reader: Name, link: tuple[str, str]) -> Iterator[Mistake]:
        """While another type of parent has the relation, the compiler would not miss it."""
        model, live = self.compiled.model, self.live
        if live is None or live.types.get(reader[0], {}).get(reader[1]) != _at(model, reader):
            return
        parents = {allowed.type for allowed in _at(model, (reader[0], link[1])).restrictions}
        for parent, name in _targets(live, reader[0], link):
            is_lost = parent in parents and name not in model.types[parent]
            holders = (p.ref.namespace for p in self.live_parts if (parent, name) in p.relations)
            if is_lost and next(holders, "") not in ("", self._team(*reader)):
                message = f"{'#'.join(reader)} reads '{name}' of '{parent}', which must keep it"
                yield self.compiled.place(*reader, name).mistake(message)

    def _taken_over(self, reader: Name, used: Name) -> Iterator[Mistake]:
        """The owner says who may have a type. Nobody says that of a condition or an extension."""
        team = self._team(*used)
        is_on_own_type = used[0] and self._team(used[0]) == team
        if self.live is None or is_on_own_type or team in ("", self._team(*reader)):
            return
        parts = (*self.live_parts, *self.parts.values())
        names = {part.module_name for part in parts if part.ref.namespace == team}
        holder = origin_of(self.live, *used).get("module")
        if holder and holder not in names:
            yield self.compiled.place(*used).mistake(
                f"'{used[1]}' was defined by module {holder}, and {'#'.join(reader)} still uses it;"
                " choose another name"
            )

    def _team(self, *path: str) -> str:
        """The namespace that defines this; empty for the FGAModel."""
        part = self.parts.get(self.compiled.place(*path).source.name)
        return part.ref.namespace if part else ""


def _at(model: Model, name: Name) -> Relation:
    return model.types[name[0]][name[1]]


def _targets(model: Model, type_name: str, link: tuple[str, str]) -> Iterator[Name]:
    name, via = link
    parents = dict.fromkeys(allowed.type for allowed in _at(model, (type_name, via)).restrictions)
    return ((parent, name) for parent in parents if name in model.types.get(parent, ()))


def _uses(model: Model, type_name: str, relation: Relation) -> Iterator[Name]:
    """The relations that it names, and its conditions, whose type is empty."""
    for allowed in relation.restrictions:
        yield from [("", allowed.condition)] * (allowed.condition in model.conditions)
        yield from [(allowed.type, allowed.relation)] * bool(allowed.relation)
    for leaf in leaves(relation.rewrite):
        if link := inherited(leaf):
            yield from ((type_name, link[1]), *_targets(model, type_name, link))
        elif name := computed(leaf):
            yield type_name, name
