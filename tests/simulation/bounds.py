"""The most that the declared states on the way allow."""

from collections import defaultdict
from functools import reduce
from itertools import chain, product
from operator import and_

from tests.simulation.answers import EVERYONE, askers
from tests.simulation.git import GUEST

ABSENT = "absent"


def widths(design, tuples, schema=None):
    """For each question, who gets the permissive answer. For a ban list, that is "no"."""
    found = {}
    for question, answer in design.answers(tuples, schema).items():
        relation = design.relation_of(question)
        if relation not in design.blocking:
            found[question, "has"] = answer
        elif relation in design.only_blocking:
            found[question, "lacks"] = EVERYONE & ~answer
    return found


class Bounds:
    def __init__(self):
        self.states, self.designs = [], {}
        self.variants = defaultdict(set)
        """What a tuple may also have been in any state, and through no fault of the operator."""
        self._allowed, self._counted = defaultdict(int), set()

    def add(self, declared, now):
        claims = tuple(claim for claim in declared.claims if claim.expires > now)
        state = declared._replace(claims=claims)
        self.designs |= dict.fromkeys(design for _, design, _ in state.models)
        if state not in self.states:
            self.states.append(state)

    def spellings(self, key):
        meanings = {design.meaning(key) for design in self.designs}
        return {key, *(design.key(meaning) for design in self.designs for meaning in meanings)}

    def always_allowed(self, question):
        pairs = ((d, state.tuples(0)) for state in self.states for _, d, _ in state.models)
        return reduce(and_, (d.answers(tuples)[question] for d, tuples in pairs), EVERYONE)

    def excess(self, design, schema, stored, old):
        """The questions that the store answers more widely than every state."""
        self.designs[design] = None
        for state in self.states:
            if (mark := (id(state), len(self.designs))) not in self._counted:
                self._counted.add(mark)
                self._count(self._allowed, state, state.tuples(0))
        answers = widths(design, stored, schema)
        excess, allowed = self._beyond(design, answers, self._allowed), self._allowed.copy()
        for state, tuples in chain(self._respelled(old), self._variants()) if excess else ():
            self._count(allowed, state, tuples)
            if not (excess := self._beyond(design, answers, allowed)):
                break
        return excess

    def _beyond(self, design, answers, allowed):
        extra = (
            (asked, answer & ~allowed[asked] & ~allowed["named", *_named(design, asked)])
            for asked, answer in answers.items()
        )
        return [(asked, askers(answer)) for asked, answer in extra if answer]

    def _count(self, allowed, state, tuples):
        for design, mask in self._meanings(state, tuples):
            found = widths(design, tuples)
            for asked in product(design.answers({}), ("has", "lacks")):
                answer = found.get(asked, EVERYONE) & mask
                allowed[asked] |= answer
                allowed["named", *_named(design, asked)] |= answer

    def _meanings(self, state, tuples):
        """The models that may be meant, each with the users for whom that can be said."""
        yield from ((design, EVERYONE) for _, design, _ in state.models)
        for design in () if state.models else self.designs:
            yield design, EVERYONE
        # Nobody can read a broken model. The last good one stands, but for unknown tuples' users.
        guests = {claim.key for claim in state.claims if claim.owner in (GUEST, "")}
        for design in self.designs if any(broken for *_, broken in state.models) else ():
            unknown = {k[0] for k, c in tuples.items() if not design.schema.takes(k, c)}
            unknown -= {key[0] for key in guests}
            named = (n for n, (user, _) in enumerate(askers(EVERYONE)) if user in unknown)
            yield design, EVERYONE - sum(1 << n for n in named)

    def _respelled(self, old):
        """Of the `old` tuples, one that is still declared by its old name counts."""
        for state in self.states:
            tuples = state.tuples(0)
            keys = (key for key in tuples if key in old or key in state.unread)
            yield state, {new: tuples[key] for key in keys for new in self.spellings(key)} | tuples

    def _variants(self):
        """A delegate's changes keep their own pace. A condition is replaced in two Writes."""
        limits, claims = defaultdict(set), [c for state in self.states for c in state.claims]
        for claim in claims:
            for key in self.spellings(claim.key):
                limits[key].add(claim.limit)
        variants = {claim.key: {ABSENT} for claim in claims if len(limits[claim.key]) > 1}
        variants = {
            k: [*variants.get(k, ()), *self.variants[k]] for k in {*variants, *self.variants}
        }
        guests = {tuple(c for c in s.claims if c.owner == GUEST): None for s in self.states}
        choices = product(*([(), *((key, v) for v in values)] for key, values in variants.items()))
        for choice, state, theirs in product(sorted(choices, key=_size), self.states, guests):
            home = tuple(claim for claim in state.claims if claim.owner != GUEST)
            for claims in {home + theirs: None, theirs + home: None}:
                tuples = state._replace(claims=claims).tuples(0) | dict(filter(None, choice))
                yield state, {key: limit for key, limit in tuples.items() if limit != ABSENT}


def _size(choice):
    return sum(map(bool, choice))


def _named(design, asked):
    return design.questions.get(asked[0], asked[0]), asked[1]
