"""Who has which relation: on one object, or for one user."""

from collections.abc import Callable, Iterable
from enum import StrEnum

from fgaops.access.checks import Obstacle
from fgaops.access.judge import Judge
from fgaops.access.kinds import Parents, is_ban
from fgaops.access.walk import Node, Walk
from fgaops.language.model import Model
from fgaops.language.terms import Name
from fgaops.language.tuples import Key, split_user

MOST_QUESTIONS = 1_000_000


class Standing(StrEnum):
    ALLOWED = "allowed"
    CONDITIONAL = "conditional"
    EXCEPTED = "excepted"
    BLOCKED = "blocked"
    UNANSWERED = "unanswered"


async def about_object(
    walk: Walk, model: Model, target: str, relation: str | None, user: str | None
) -> set[Key]:
    """A parent counts only under a relation that is asked for by name."""
    names = [relation] if relation else model.types[target.partition(":")[0]]
    parents, found = Parents([] if relation else [model]), set[Key]()
    for node in (Node(target, name) for name in names):
        users = [user] if user else (await walk.below([node])).users
        found.update(key for key in map(node.asked_of, users) if user or not parents.is_link(key))
    return found


async def about_user(walk: Walk, user: str) -> set[Key] | None:
    """None if they are too many."""
    name, _, userset = user.partition("#")
    starts = await walk.naming(user)
    starts |= {Node(name, userset)} if userset else await walk.naming(f"{split_user(user)[0]}:*")
    reached, is_whole = await walk.above({node: {user} for node in starts}, MOST_QUESTIONS)
    return {node.asked_of(user) for node in reached} if is_whole else None


async def standings(
    judge: Judge, blocks: frozenset[Name], questions: Iterable[Key], advance: Callable[[int], None]
) -> dict[Key, Standing]:
    """A denial is worth a row only as an exception to `user:*`."""
    verdicts, found = await judge.verdicts(sorted(questions), advance), {}
    for key, verdict in verdicts.items():
        everyone = verdicts.get(key._replace(user=f"{split_user(key.user)[0]}:*"), False)
        if verdict is None:
            is_conditional = judge.doubts[key].obstacle is Obstacle.CONDITION
            found[key] = Standing.CONDITIONAL if is_conditional else Standing.UNANSWERED
        elif verdict:
            found[key] = Standing.BLOCKED if is_ban(judge.model, blocks, key) else Standing.ALLOWED
        elif everyone is not False:
            found[key] = Standing.EXCEPTED
    return found
