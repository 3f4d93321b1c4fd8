"""The questions whose answers a change of tuples and rules can alter."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import filterfalse

import orjson

from fgaops.access.kinds import Parents
from fgaops.access.walk import Name, Node, Walk
from fgaops.language.documents import Json
from fgaops.language.model import Model, Relation, leaves, operands
from fgaops.language.tuples import Key

MOST_QUESTIONS = 100_000
_SMALL_STORE = 2000

_Seeds = dict[Node, set[str]]


@dataclass
class Reach:
    walk: Walk
    parents: Parents
    shortfalls: list[str] = field(default_factory=list)

    async def questions(self, changed: Iterable[Key], rules: dict[Name, list[Json]]) -> set[Key]:
        """`rules` has the operands that differ, for each relation."""
        seeds: _Seeds = defaultdict(set)
        for key in changed:
            await self._seed_tuple(key, seeds)
        if rules:
            await self._seed_rules(rules, seeds)
        reached, is_whole = await self.walk.above(seeds, MOST_QUESTIONS)
        found = set[Key]()
        for node, users in sorted(reached.items()):
            asked = await self._with_everyone(node, users, len(reached))
            found.update(filterfalse(self.parents.is_link, map(node.asked_of, asked)))
            if len(found) > MOST_QUESTIONS:
                is_whole = False
                break
        if not is_whole:
            self._stop_short()
        return found

    async def _seed_tuple(self, key: Key, seeds: _Seeds) -> None:
        node, (group, _, userset) = Node(key.object, key.relation), key.user.partition("#")
        below = await self.walk.below([Node(group, userset)]) if userset else None
        seeds[node] |= below.users if below else {key.user}
        for heir, target in self.walk.heirs.get(node.name, ()):
            seeds[Node(key.object, heir)] |= (await self.walk.below([Node(key.user, target)])).users

    async def _seed_rules(self, rules: dict[Name, list[Json]], seeds: _Seeds) -> None:
        if not await self.walk.stored.scan():  # OpenFGA cannot list the objects of a type
            self.shortfalls.append(
                "a rule changes, and the store has more than --scan-limit tuples"
            )
        by_type, count = defaultdict(list), 0
        for target in sorted(self.walk.stored.objects()):
            by_type[target.partition(":")[0]].append(target)
        for (type_name, relation), parts in rules.items():
            for node in (Node(target, relation) for target in by_type[type_name]):
                users = await self.walk.users_of(node, parts)
                if (count := count + len(users)) > MOST_QUESTIONS:
                    self._stop_short()
                    return
                seeds[node] |= users
                for heir, target in self.walk.heirs.get(node.name, ()):
                    parents = await self.walk.below(Node(user, target) for user in users)
                    seeds[Node(node.object, heir)] |= parents.users

    async def _with_everyone(self, node: Node, users: set[str], nodes: int) -> set[str]:
        """Those whom no tuple below the node names have the answer of `user:*`."""
        if not (prefixes := tuple(user[:-1] for user in users if user.endswith(":*"))):
            return users
        named, stored = (await self.walk.below([node])).users, self.walk.stored
        if nodes < _SMALL_STORE and await stored.scan(_SMALL_STORE):
            everyone = stored.users()
            named |= {*everyone} if len(everyone) * nodes < MOST_QUESTIONS / 10 else set()
        return users | {user for user in named if user.startswith(prefixes) and "#" not in user}

    def _stop_short(self) -> None:
        self.shortfalls.append(
            f"the change reaches more than {MOST_QUESTIONS:,} relations of users"
        )


def changed_rules(old: Model, new: Model) -> dict[Name, list[Json]]:
    """For each relation, the operands of its outermost `or` that only one of the models has."""
    names = {(t, name) for model in (old, new) for t, name, _ in model.relations()}
    found = {}
    for type_name, name in sorted(names):
        before, after = (_said(m, m.types.get(type_name, {}).get(name)) for m in (old, new))
        if differing := before.keys() ^ after.keys():
            found[type_name, name] = [(before | after)[words] for words in sorted(differing)]
    return found


def drops_a_block(old: Model, new: Model, name: Name) -> bool:
    def blocks(rewrite: Json) -> set[bytes]:
        own = leaves(operands(rewrite)[1]) if "difference" in rewrite else ()
        return set(map(orjson.dumps, own)).union(*map(blocks, operands(rewrite)))

    before, after = (model.types.get(name[0], {}).get(name[1]) for model in (old, new))
    return bool(before and after and blocks(before.rewrite) - blocks(after.rewrite))


def _said(model: Model, relation: Relation | None) -> dict[bytes, Json]:
    def branches(rewrite: Json) -> list[Json]:
        return (
            [b for c in operands(rewrite) for b in branches(c)] if "union" in rewrite else [rewrite]
        )

    if relation is None:
        return {}
    allowed = sorted((str(r), _meaning(model, r.condition)) for r in relation.restrictions)
    return {
        _canonical([part, allowed if any("this" in leaf for leaf in leaves(part)) else None]): part
        for part in branches(relation.rewrite)
    }


def _meaning(model: Model, condition: str) -> str:
    expression = model.conditions.get(condition, {}).get("expression")
    return _canonical([expression, model.parameters(condition)]).decode()


def _canonical(value: object) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SORT_KEYS)
