"""What a tuple does in this store, where the model alone says that it may grant and may block.

A team's members are blocks only if some tuple blocks that team. So follow the stored tuples.
"""

from collections import defaultdict
from collections.abc import Mapping, Set
from dataclasses import dataclass, field

from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Operator, Term
from fgaops.language.tuples import Key
from fgaops.planning.observed.state import Link
from fgaops.planning.operations.kinds import TupleOperation

_MOST_LINKS_AT_ONCE = 2000

Subject = tuple[str, Form]
"""The tuples of one form on one object."""


@dataclass
class Effects:
    known: dict[Subject, Effect] = field(default_factory=dict)
    unread: set[Subject] = field(default_factory=set)
    """These count as the model says, until the store has been read."""
    followed: set[Link] = field(default_factory=set)
    missing: dict[Link, None] = field(default_factory=dict)


def effects_of(
    operations: list[TupleOperation], rules: Rules, links: Mapping[Link, Set[Key] | None]
) -> Effects:
    changing: dict[Link, set[Key]] = defaultdict(set)
    for operation in operations:
        if operation.is_shared:
            changing[operation.form.type, operation.key.user].add(operation.key)
    walk = _Walk(links, changing)
    ambiguous = (o for o in operations if rules.depends_on_store(o.form))
    deletions_first = sorted(ambiguous, key=lambda operation: operation.is_write)
    for subject in dict.fromkeys((o.key.object, o.form) for o in deletions_first):
        is_full = len(walk.effects.missing) >= _MOST_LINKS_AT_ONCE
        effect = None if is_full else walk.follow(subject[0], rules.readers[subject[1]])
        if effect is None:
            walk.effects.unread.add(subject)
        elif effect is not Effect.BOTH:
            walk.effects.known[subject] = effect or Effect.GRANT
    return walk.effects


def effect_in_store(
    key: Key, rules: Rules, links: Mapping[Link, Set[Key] | None]
) -> tuple[Effect | None, Set[Link]]:
    """Of one stored tuple. None until the links that are named beside it have been read."""
    walk = _Walk(links, {})
    return walk.follow(key.object, rules.readers[Form.of(key)]), walk.effects.missing.keys()


@dataclass
class _Walk:
    links: Mapping[Link, Set[Key] | None]
    changing: Mapping[Link, Set[Key]]
    """These may be in the store, now or soon."""
    effects: Effects = field(default_factory=Effects)
    _is_whole: bool = True

    def follow(self, target: str, readers: list[Term]) -> Effect | None:
        """Walks from terms, each on an object and with a sign, up to where answers end."""
        stack = [(term, target, Effect.GRANT) for term in readers]
        found, seen, self._is_whole = Effect.NONE, set(stack), True
        while stack and found is not Effect.BOTH:
            term, target, sign = stack.pop()
            found |= sign if term.is_root else Effect.NONE
            for user in term.users:
                onward = sign.flipped if user.operator is Operator.NOT else sign
                possible = user.effect if onward is Effect.GRANT else user.effect.flipped
                if not possible & ~found:
                    continue
                objects = self._linked(user.form, target) if user.form else [target]
                if objects is None or (user.form and objects and possible is not Effect.BOTH):
                    found |= possible
                else:
                    fresh = {(user, other, onward) for other in objects} - seen
                    seen |= fresh
                    stack += fresh
        return found if self._is_whole or found is Effect.BOTH else None

    def _linked(self, form: Form, user: str) -> list[str] | None:
        """The objects that such tuples name; None if they are too many to follow."""
        link = form.type, f"{user}#{form.userset}".removesuffix("#")
        self.effects.followed.add(link)
        if link not in self.links:
            self.effects.missing[link], self._is_whole = None, False
        if (stored := self.links.get(link, ())) is None:
            return None
        keys = (*stored, *self.changing.get(link, ()))
        return [key.object for key in keys if key.relation == form.relation]
