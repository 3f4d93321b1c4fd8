"""What a tuple can do under a model: grant, block, or both, and together with which others."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import cache, lru_cache, reduce
from itertools import chain
from operator import or_
from typing import Self

from fgaops.language.model import MODELS_IN_USE, Model
from fgaops.language.terms import (
    Branch,
    Effect,
    Form,
    Graph,
    Name,
    Node,
    Operator,
    Term,
    closure,
    postorder,
)
from fgaops.language.tuples import Key


class Rules:
    """The rewrites of one model as a graph; or of several, where clients use them side by side."""

    def __init__(self, readers: dict[Form, list[Term]], branches: dict[Branch, Term]) -> None:
        self.readers = readers
        self.relations: dict[tuple[str, str], Term] = {}
        self._branches = branches
        self._effects = {form: _sum(terms) for form, terms in readers.items()}
        self._links = {form for form, terms in readers.items() if any(t.is_link for t in terms)}
        self.has_ambiguous_forms = Effect.BOTH in self._effects.values()
        self.has_blocks = any(Effect.BLOCK in effect for effect in self._effects.values())
        self.meeting = lru_cache(maxsize=16)(self._meeting)
        self.meets = cache(lambda form: self._meeting(frozenset([form])))
        self.depends_on_store = cache(self._depends_on_store)
        self.covers = cache(self._covers)
        self.traits = lru_cache(maxsize=256)(self._traits)
        self.served_by = lru_cache(maxsize=64)(self._served_by)

    @staticmethod
    def of(model: Model, blocks: frozenset[Name] = frozenset()) -> "Rules":
        """`blocks` are relations that an application reads as restrictions, by itself."""
        return _rules_of(model, blocks)

    @classmethod
    def joined(cls, parts: Iterable["Rules"]) -> Self:
        readers: dict[Form, list[Term]] = defaultdict(list)
        links = set[Form]()
        for part in parts:
            links |= part._links
            for form, terms in part.readers.items():
                readers[form] += terms
        rules = cls(dict(readers), {})
        rules._links = links
        return rules

    def effect(self, form: Form) -> Effect:
        """A form that no rule reads counts as a grant: nothing speaks against revoking it."""
        return self._effects.get(form) or Effect.GRANT

    def _traits(self, form: Form) -> tuple[Effect, bool]:
        """Its effect, and whether every tuple of it is shared."""
        return self.effect(form), bool(form.userset) or form in self._links

    def is_shared(self, key: Key, form: Form) -> bool:
        """Whether the tuple bears on more than one user: a userset, a wildcard or a parent."""
        return self.traits(form)[1] or key.user.endswith(":*")

    def _meeting(self, forms: frozenset[Form]) -> Set[Form]:
        """The forms that an answer can need together with one of `forms`."""
        starts = {term for form in forms for term in self.readers.get(form, ())}
        return {term.form for term in needed_with(starts) if term.form}

    def _depends_on_store(self, form: Form) -> bool:
        """Whether only the stored tuples can tell if it blocks, as with the members of a team."""
        if (effect := self.effect(form)) is not Effect.BLOCK:
            return effect is Effect.BOTH
        return any(t.is_link and t.form and t.form.userset for t in self._above({form}))

    def _covers(self, new: Form, old: Form) -> bool:
        """Whether, for one user and object, `new` gives all that `old` gives to other relations."""
        had, has = (closure(self.readers.get(form, ()), _alternatives) for form in (old, new))
        ends = {term for term in had if not term.users or term.users != _alternatives(term)}
        ends |= {term for term in had if term.name and term.name != old[:2]}
        is_demotion = any(term.name == new[:2] for term in had)
        return bool(ends) and ends <= has and not is_demotion

    def keeps_objects_apart(self, forms: Set[Form]) -> bool:
        """Whether no answer needs tuples of these forms on two different objects at once."""
        reached = self._above(forms)
        crossings = [term for term in reached if term.is_link and term.operands[0] in reached]
        for term in closure(crossings, lambda term: term.users):
            inner = sum(operand in reached for operand in term.operands)
            joins = term.operator is Operator.ALL and inner > 1
            if joins or Effect.BLOCK in term.effect or term.form in forms:
                return False
        return True

    def favoured_over(self, other: "Rules") -> Set[Form]:
        """The forms that may give more under this model than under `other`."""
        own = (term for said, term in self._branches.items() if said not in other._branches)
        theirs = (term for said, term in other._branches.items() if said not in self._branches)
        blocks = _forms_below(term for term in theirs if Effect.BLOCK in term.effect)
        return _forms_below(own) | other.meeting(frozenset(blocks))

    def blocks_unknown_to(self, other: "Rules") -> Set[Form]:
        return {
            form
            for form, effect in self._effects.items()
            if Effect.BLOCK in effect and Effect.BLOCK not in other.effect(form)
        }

    def _served_by(self, forms: frozenset[Form]) -> Set[tuple[str, str]]:
        """The relations to which the forms contribute, each as its type and name."""
        above = self._above(forms)
        return {said[:2] for said, term in self._branches.items() if term in above}

    def served_by_each(self, mark: Callable[[Name], int]) -> dict[Form, int]:
        """As `served_by` for every form at once, with each relation as the bits of its `mark`."""
        marks: dict[Term, int] = defaultdict(int)
        for said, term in self._branches.items():
            marks[term] |= mark(said[:2])
        return _gathered(self.readers, lambda term: term.users, marks.__getitem__)

    def settled_by_each(self, mark: Callable[[Name], int]) -> dict[Form, int]:
        """The same for the relations whose answer one tuple settles, whatever else is stored."""
        starts = {form: [(term, True) for term in terms] for form, terms in self.readers.items()}
        return _gathered(starts, _settled_by, lambda fact: mark(n) if (n := fact[0].name) else 0)

    def _above(self, forms: Set[Form]) -> set[Term]:
        readers = (term for form in forms for term in self.readers.get(form, ()))
        return closure(readers, lambda term: term.users)


@lru_cache(maxsize=MODELS_IN_USE)
def _rules_of(model: Model, blocks: frozenset[Name]) -> Rules:
    graph = Graph(model, blocks)
    rules = Rules(dict(graph.readers), graph.branches)
    rules.relations = graph.relations
    # The application may apply such a block to anyone.
    rules._links |= {form for form in rules.readers if form[:2] in blocks}
    return rules


def needed_with(starts: Set[Term]) -> set[Term]:
    """The terms that an answer can need together with one of `starts`."""
    reached, met, below = closure(starts, lambda term: term.users), set[Term](), list[Term]()
    for term in reached:
        inner = [operand for operand in term.operands if operand in reached]
        if Effect.BLOCK in term.effect:  # negated, an `or` is an `and`
            below.append(term)
        elif term.operator is Operator.ALL:
            below += (operand for operand in term.operands if inner != [operand])
        elif term.is_link:
            below += term.operands if term in starts else ()
            met.update([term] if inner else ())
    return met | closure(below, lambda term: term.operands)


def _alternatives(term: Term) -> list[Term]:
    """The terms that hold whenever this one does."""
    return [user for user in term.users if user.operator is Operator.ANY]


def _forms_below(terms: Iterable[Term]) -> set[Form]:
    return {term.form for term in closure(terms, lambda term: term.operands) if term.form}


def _sum(terms: Iterable[Term]) -> Effect:
    effect = Effect.NONE
    for term in terms:
        effect |= term.effect
    return effect


def _settled_by(fact: tuple[Term, bool]) -> Iterator[tuple[Term, bool]]:
    """What follows, one step up, from a term that holds or does not."""
    term, holds = fact
    for user in term.users:
        if user.operator is Operator.NOT:
            yield user, not holds
        elif len(user.operands) == 1 or holds == (user.operator is Operator.ANY):
            yield user, holds


def _gathered(
    starts: Mapping[Form, list[Node]],
    step: Callable[[Node], Iterable[Node]],
    mark: Callable[[Node], int],
) -> dict[Form, int]:
    """For each form, the marks of all that its starts lead to."""
    order = postorder(chain(*starts.values()), step)
    found, before = {node: mark(node) for node in order}, None
    while found != before:  # once more for what comes round a recursion
        before = dict(found)
        for node in order:
            for following in step(node):
                found[node] |= found[following]
    return {form: reduce(or_, map(found.__getitem__, nodes), 0) for form, nodes in starts.items()}
