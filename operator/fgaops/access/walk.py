"""Follows tuples and rules, to find whom and what to ask OpenFGA about.

It goes down every operand alike, `and` and `but not` too, so it finds candidates and no verdicts.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fgaops.access.stored import Stored
from fgaops.concurrency import for_each
from fgaops.language.documents import Json
from fgaops.language.model import Model, computed, inherited, leaves
from fgaops.language.tuples import Key
from fgaops.openfga.store import Page

_PARALLEL_READS = 8

Name = tuple[str, str]
"""A type and one of its relations."""


class Node(NamedTuple):
    object: str
    relation: str

    @property
    def name(self) -> Name:
        return self.object.partition(":")[0], self.relation

    def asked_of(self, user: str) -> Key:
        return Key(self.object, self.relation, user)


@dataclass
class Below:
    nodes: set[Node] = field(default_factory=set)
    links: Page = field(default_factory=dict)
    """Tuples that lead on to another object."""
    ends: Page = field(default_factory=dict)
    """Tuples that name a user, or everyone of a type."""

    @property
    def users(self) -> set[str]:
        return {key.user for key in self.ends}


class Walk:
    def __init__(self, stored: Stored, models: Sequence[Model]) -> None:
        self.stored = stored
        self.heirs: dict[Name, set[tuple[str, str]]] = defaultdict(set)
        """By tupleset: the relations that follow it, each with the relation that it leads to."""
        self._leaves: dict[Name, list[Json]] = defaultdict(list)
        self._on_same_object: dict[Name, set[str]] = defaultdict(set)
        self._takers: dict[Name, set[Name]] = defaultdict(set)
        """By a user's type and userset: the relations that it can be assigned to."""
        self._steps: dict[Node, Below] = {}
        self._dependants: dict[Node, set[Node]] = {}
        for model in models:
            self._learn(model)

    async def below(self, starts: Iterable[Node]) -> Below:
        """All that the answers for these can rest on."""
        found = Below(frontier := set(starts))
        while frontier:
            await for_each(
                [n for n in frontier if n not in self._steps], self._step, _PARALLEL_READS
            )
            steps = [self._steps[node] for node in frontier]
            frontier = set().union(*(step.nodes for step in steps)) - found.nodes
            found.nodes |= frontier
            for step in steps:
                found.links |= step.links
                found.ends |= step.ends
        return found

    async def users_of(self, node: Node, rewrites: Iterable[Json]) -> set[str]:
        """Those below some operands of the node's rule."""
        step = await self._follow(node, [leaf for part in rewrites for leaf in leaves(part)])
        return step.users | (await self.below(step.nodes)).users

    async def naming(self, user: str) -> set[Node]:
        """Where a tuple names the user."""
        kind = user.partition(":")[0], user.partition("#")[2]
        found = [await self.stored.naming(user, *name) for name in self._takers.get(kind, ())]
        return {Node(key.object, key.relation) for keys in found for key in keys}

    async def above(
        self, starts: Mapping[Node, set[str]], most: int
    ) -> tuple[dict[Node, set[str]], bool]:
        """Carries users up to every node that builds on theirs. False if it stopped at `most`."""
        reached, news, count = defaultdict[Node, set[str]](set), dict(starts), 0
        while news:
            for node, users in news.items():
                if (count := count + len(users)) > most:
                    return reached, False
                reached[node] |= users
            unknown = [node for node in news if node not in self._dependants]
            await for_each(unknown, self._find_dependants, _PARALLEL_READS)
            carried = defaultdict[Node, set[str]](set)
            for node, users in news.items():
                for dependant in self._dependants[node]:
                    carried[dependant] |= users - reached.get(dependant, set())
            news = {node: users for node, users in carried.items() if users}
        return reached, True

    def _learn(self, model: Model) -> None:
        for type_name, name, relation in model.relations():
            for allowed in relation.restrictions:
                self._takers[allowed.type, allowed.relation].add((type_name, name))
            for leaf in leaves(relation.rewrite):
                self._leaves[type_name, name].append(leaf)
                if link := inherited(leaf):
                    self.heirs[type_name, link[1]].add((name, link[0]))
                elif source := computed(leaf):
                    self._on_same_object[type_name, source].add(name)

    async def _step(self, node: Node) -> None:
        self._steps[node] = await self._follow(node, self._leaves.get(node.name, []))

    async def _follow(self, node: Node, parts: Iterable[Json]) -> Below:
        step = Below()
        for leaf in parts:
            if link := inherited(leaf):
                step.links |= (parents := await self.stored.on(node.object, link[1]))
                step.nodes.update(Node(key.user, link[0]) for key in parents)
            elif source := computed(leaf):
                step.nodes.add(Node(node.object, source))
            else:
                for key, condition in (await self.stored.on(*node)).items():
                    group, _, userset = key.user.partition("#")
                    (step.links if userset else step.ends)[key] = condition
                    step.nodes.update([Node(group, userset)] if userset else ())
        return step

    async def _find_dependants(self, node: Node) -> None:
        found = {Node(node.object, name) for name in self._on_same_object.get(node.name, ())}
        found |= await self.naming(f"{node.object}#{node.relation}")
        for tupleset in self._takers.get((node.name[0], ""), ()):
            heirs = [heir for heir, via in self.heirs.get(tupleset, ()) if via == node.relation]
            children = await self.stored.naming(node.object, *tupleset) if heirs else ()
            found.update(Node(key.object, heir) for key in children for heir in heirs)
        self._dependants[node] = found
