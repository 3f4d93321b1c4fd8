"""Finds why one user has, or lacks, a relation. OpenFGA judges each relation and each condition."""

from collections.abc import Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field, replace

from fgaops.access.finder import Finder
from fgaops.access.judge import Judge, Verdict
from fgaops.access.steps import Part, Step, all_of, any_of, fold_repeats, prune
from fgaops.access.walk import Name, Node
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Relation, computed, direct_first, inherited, operands, origin_of
from fgaops.language.printer import definition_of
from fgaops.language.reach import can_be_blocked, is_conditional
from fgaops.language.tuples import Condition, Key, split_user
from fgaops.openfga.errors import RefusedError, UnavailableError
from fgaops.openfga.store import Page
from fgaops.planning.modules.parts import ref_of
from fgaops.resources.conditions import counted

_MOST_RELATIONS = 2000
_DEEPEST = 60
_WIDE_PAGES = 3
_DEAD_ENDS = {False: (3, 40), True: (20, 600)}
"""Of one group, and after how many relations: by whether a block or condition may foil them."""
_PROBE = "fgaops-why"


@dataclass
class Explainer:
    judge: Judge
    user: str
    shows_all: bool = False
    is_complete: bool = True
    _above: list[Node] = field(default_factory=list)
    _explained: dict[Node, Step] = field(default_factory=dict)
    _visits: int = 0

    async def explain(self, node: Node) -> Step:
        root = await self._relation(node)
        prune(root, shows_all=self.shows_all)
        fold_repeats(root, set())
        return root

    async def _relation(self, node: Node) -> Step:
        if node in self._explained:
            return self._explained[node]
        question, relation = node.asked_of(self.user), self._rule(node)
        text = f"{node.relation} on {node.object}"
        step = Step(Part.RELATION, text, await self.judge.verdict(question), key=question)
        origin = origin_of(self.judge.model, node.object.partition(":")[0], node.relation)
        step.module = origin.get("module", "")
        step.module_resource = str(ref_of(origin.get("source_info", {}).get("file", "")) or "")
        if self.user == f"{node.object}#{node.relation}":
            return replace(step, remark="a userset always includes itself")
        if node in self._above:
            return replace(step, remark="a cycle", is_circular=True)
        if self._visits >= _MOST_RELATIONS or len(self._above) >= _DEEPEST:
            self.is_complete = False
            return replace(step, remark="not followed: the tree is too large")
        self._visits += 1
        self._above.append(node)
        inner = await self._rewrite(node, relation.rewrite, step.holds)
        self._above.pop()
        inner.settle(step.holds)
        step.text += f": {definition_of(relation)}"
        # An `or` at the top needs no line of its own.
        step.children = inner.children if inner.part is Part.ANY else [inner]
        step.children = [
            shown for c in step.children for shown in (c.children if c.part is Part.DIRECT else [c])
        ]
        step.is_circular = inner.is_circular
        if self.shows_all or not step.is_circular:
            self._explained[node] = step
        return step

    async def _rewrite(self, node: Node, rewrite: Json, expected: Verdict) -> Step:
        """`expected` is True where one proof is enough."""
        text = definition_of(self._rule(node)._replace(rewrite=rewrite))
        if "this" in rewrite:
            return _either(Part.DIRECT, text, await self._direct(node, expected))
        if link := inherited(rewrite):
            return _either(Part.INHERITED, text, await self._parents(node, *link, expected))
        if source := computed(rewrite):
            return await self._relation(Node(node.object, source))
        if "union" in rewrite:
            return _either(Part.ANY, text, await self._branches(node, rewrite, expected))
        children = [await self._rewrite(node, child, None) for child in operands(rewrite)]
        is_circular = any(
            c.is_circular for c in (children[:1] if "difference" in rewrite else children)
        )
        if "difference" in rewrite:
            base, block = (child.holds for child in children)
            holds = all_of([base, None if block is None else not block])
            return Step(Part.EXCEPT, text, holds, children, is_circular=is_circular)
        holds = all_of([child.holds for child in children])
        return Step(Part.ALL, text, holds, children, is_circular=is_circular)

    async def _branches(self, node: Node, rewrite: Json, expected: Verdict) -> list[Step]:
        steps = []
        sources = filter(None, map(computed, operands(rewrite)))
        await self.judge.verdicts(Key(node.object, name, self.user) for name in sources)  # at once
        for child in direct_first(rewrite):
            source = Node(node.object, computed(child) or "")
            if source.relation and expected and not await self._is_worth_following(source):
                continue
            steps.append(await self._rewrite(node, child, expected))
            if steps[-1].proves and not self.shows_all:
                break
        return steps

    async def _direct(self, node: Node, expected: Verdict) -> list[Step]:
        model, restrictions = self.judge.model, self._rule(node).restrictions
        own = node.asked_of(self.user)
        everyone = node.asked_of(f"{split_user(self.user)[0]}:*")
        stored = await self.judge.store.read_each({own} if "#" in self.user else {own, everyone})
        fitting = {key: c for key, c in sorted(stored.items()) if not misfit(model, key, c)}
        steps = [await self._tuple(key, condition, None) for key, condition in fitting.items()]
        if own not in fitting and (step := _missing(own, self._rule(node))):
            steps.append(step)
        kinds = sorted({(r.type, r.relation) for r in restrictions if r.relation})
        if kinds and (self.shows_all or not any(step.proves for step in steps)):
            links = await self._links(node, kinds, is_userset=True)
            onward = {key: Node(*key.user.split("#")) for key in links if key != own}
            steps += await self._follow(links, onward, expected)
        return steps

    async def _parents(self, node: Node, target: str, via: str, expected: Verdict) -> list[Step]:
        types, tupleset = self.judge.model.types, Node(node.object, via)
        kinds = sorted(
            {(r.type, target) for r in self._rule(tupleset).restrictions if target in types[r.type]}
        )
        links = await self._links(tupleset, kinds, is_userset=False)
        if not links:
            return [Step(Part.NOTE, f"no {via} of {node.object} gives it", False)]
        return await self._follow(links, {key: Node(key.user, target) for key in links}, expected)

    async def _links(
        self, node: Node, kinds: Sequence[tuple[str, str]], *, is_userset: bool
    ) -> Page:
        """The tuples that lead on. Of a wide group, only those that lead to the user."""
        store, found, pages_left = self.judge.store, Page(), _WIDE_PAGES
        async with aclosing(store.pages(object=node.object, relation=node.relation)) as pages:
            async for page, is_last in pages:
                found |= page
                if not (is_last or (pages_left := pages_left - 1)):
                    found |= await self._links_to_the_user(node, kinds, is_userset=is_userset)
                    break
        wanted = {(name, relation if is_userset else "") for name, relation in kinds}
        return {
            key: condition
            for key, condition in sorted(found.items())
            if split_user(key.user)[::2] in wanted and not misfit(self.judge.model, key, condition)
        }

    async def _links_to_the_user(
        self, node: Node, kinds: Sequence[tuple[str, str]], *, is_userset: bool
    ) -> Page:
        judge, keys = self.judge, list[Key]()
        if self.shows_all and any(can_be_blocked(judge.model, *kind) for kind in kinds):
            return await judge.store.read(object=node.object, relation=node.relation)
        for name, relation in kinds:
            try:
                found = await Finder(judge.store, judge.model_id, judge.context).objects(
                    self.user, relation, name
                )
            except (RefusedError, UnavailableError):  # as for a condition that lacks a value
                return await judge.store.read(object=node.object, relation=node.relation)
            self.is_complete &= not found.shortfall
            keys += (node.asked_of(f"{o}#{relation}" if is_userset else o) for o in found.names)
        return await judge.store.read_each(keys)

    async def _follow(self, links: Page, onward: dict[Key, Node], expected: Verdict) -> list[Step]:
        verdicts = await self.judge.verdicts(n.asked_of(self.user) for n in onward.values())
        steps, dead_ends, passed_over = list[Step](), 0, 0
        asked = {key: node.asked_of(self.user) for key, node in onward.items()}
        listed = await self._listed_in(key for key in asked.values() if verdicts[key] is False)
        for key in sorted(onward, key=lambda k: (not verdicts[asked[k]], asked[k] not in listed)):
            if self.judge.is_unanswered(onward[key].asked_of(self.user)):
                self.is_complete = False
                steps.append(
                    Step(Part.TUPLE, str(key), None, key=key, remark="OpenFGA gave no answer")
                )
                continue
            if not await self._is_worth_following(onward[key]):
                dead_ends += 1
                most, latest = _DEAD_ENDS[self._can_be_foiled(onward[key].name)]
                if expected or dead_ends > most or self._visits > latest:
                    passed_over += 1
                    continue
            steps.append(await self._tuple(key, links[key], onward[key]))
            if steps[-1].proves and not self.shows_all:
                return steps
        if passed_over:
            text = f"{counted(passed_over, 'more tuple')} that {self.user} gets nothing from"
            steps.append(Step(Part.NOTE, text, False))
        return steps

    def _can_be_foiled(self, name: Name) -> bool:
        return can_be_blocked(self.judge.model, *name) or is_conditional(self.judge.model, *name)

    async def _listed_in(self, denied: Iterable[Key]) -> Page:
        """Where the user has a tuple, though a condition or a block may foil it."""
        keys = [key for key in denied if self._can_be_foiled(Node(*key[:2]).name)]
        return await self.judge.store.read_each(keys) if len(keys) > _DEAD_ENDS[True][0] else {}

    async def _is_worth_following(self, node: Node) -> bool:
        """A revocation must know of blocked grants too: it may lift their block."""
        if await self.judge.verdict(node.asked_of(self.user)) is not False:
            return True
        return self.shows_all and can_be_blocked(self.judge.model, *node.name)

    async def _tuple(self, key: Key, condition: Condition | None, onward: Node | None) -> Step:
        step = Step(Part.TUPLE, str(key), True, key=key, condition=condition)
        if condition:
            step.condition_holds, step.remark = await self._condition_holds(key, condition)
        step.children = [await self._relation(onward)] if onward else []
        step.holds = all_of([step.condition_holds, *(child.holds for child in step.children)])
        step.is_circular = any(child.is_circular for child in step.children)
        return step

    async def _condition_holds(self, key: Key, condition: Condition) -> tuple[Verdict, str]:
        """Asks about a copy of the tuple, on an object that has no other."""
        judge = self.judge
        for type_name, name, relation in judge.model.relations():
            takers = (r for r in relation.restrictions if r.condition == condition.name)
            if (taker := next(takers, None)) and _is_enough(relation.rewrite):
                user = f"{taker.type}:{'*' if taker.wildcard else _PROBE + '-user'}"
                user += f"#{taker.relation}" if taker.relation else ""
                probe = Key(f"{type_name}:{_PROBE}", name, user)
                try:
                    return await judge.store.check(
                        judge.model_id, probe, judge.context, contextual={probe: condition}
                    ), ""
                except (RefusedError, UnavailableError) as error:
                    words = str(error).replace(probe.object, key.object)
                    return None, words.rpartition("' - ")[2]
        return None, ""

    def _rule(self, node: Node) -> Relation:
        return self.judge.model.types[node.name[0]][node.relation]


def _either(part: Part, text: str, children: list[Step]) -> Step:
    holds = any_of([child.holds for child in children])
    is_circular = holds is True and not any(child.proves for child in children)
    return Step(part, text, holds, children, is_circular=is_circular)


def _missing(key: Key, relation: Relation) -> Step | None:
    user_type, user_id, userset = split_user(key.user)
    names = [
        r.condition for r in relation.restrictions if r[:3] == (user_type, userset, user_id == "*")
    ]
    if not names:
        return None
    return Step(
        Part.MISSING,
        f"no tuple {key}" + ("" if "" in names else f" with {names[0]}"),
        False,
        key=key,
    )


def _is_enough(rewrite: Json) -> bool:
    """Whether a direct tuple alone gives the relation."""
    if "intersection" in rewrite:
        return False
    parts = operands(rewrite)[: 1 if "difference" in rewrite else None]
    return "this" in rewrite or any(map(_is_enough, parts))
