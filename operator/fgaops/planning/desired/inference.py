"""Finds the renames that nobody declared: by what the forms do, then by tuples with equal IDs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import cache, lru_cache, partial
from itertools import groupby
from typing import NamedTuple

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name
from fgaops.language.tuples import Key
from fgaops.planning.desired.forms import effect_of, forms_of, names_in, plain, respelled
from fgaops.planning.observed.models import Rename

_Options = Callable[[Form], list[Form]]
"""For an old form, the new ones that it may have become."""
_AS_A_BLOCK = "in spec.blocks"


class Evidence(NamedTuple):
    leaving: Iterable[Key]
    """Stored tuples that their FGATuples no longer declare."""
    unfit: Iterable[Key]
    is_declared: Callable[[Key], bool]
    blocks: frozenset[Name]


def infer(
    old: Model, new: Model | None, known: Set[tuple[Form, Form]], evidence: Evidence
) -> tuple[Rename, ...]:
    """`new` is None if it does not compile. Forms in the `known` pairs are spoken for."""
    mapped, taken = {form for form, _ in known}, {form for _, form in known}
    options: _Options
    if new:
        successors = _successors(old, new, evidence.blocks)
        equals, dropped, options = successors.equals, successors.dropped, successors.options
    else:
        mapped = set()  # nobody can tell yet whether a declared rename is true
        added = sorted(set(map(Form.exactly, evidence.unfit)) - forms_of(old))
        equals, dropped = {}, forms_of(old) if added else frozenset()
        options = partial(_alike, added=added, before=names_in(old), after=frozenset())
    heirs = Counter(was for was, _ in {(f.type, n.type) for f in equals for n in equals[f]})
    pairs = [(f, news[0]) for f, news in equals.items() if len(news) == heirs[f.type] == 1]
    if open_forms := dropped - mapped - dict(pairs).keys():

        @cache
        def untaken(form: Form) -> list[Form]:
            return (
                [each for each in options(form) if each not in taken] if form in open_forms else []
            )

        pairs += _by_tuples(untaken, evidence)
    if undecided := equals.keys() - dict(pairs).keys():
        agrees = _agreeing_with([*known, *pairs])
        for form in undecided:
            # With no tuple to tell, a ban must reach old pods by whichever new form it comes.
            if len(equals[form]) == 1 or Effect.BLOCK in effect_of(old, form, evidence.blocks):
                pairs += [(form, n) for n in equals[form] if n not in taken and agrees(form, n)]
    return tuple(sorted({r for pair in pairs if pair[0] not in mapped for r in _as_renames(*pair)}))


def _agreeing_with(pairs: Iterable[tuple[Form, Form]]) -> Callable[[Form, Form], bool]:
    """What these show to have become of a name holds for its other forms too."""
    shown = {rename for pair in pairs for rename in _as_renames(*pair)}
    told = {rename.old for rename in shown}
    return lambda old, new: all(r in shown or r.old not in told for r in _as_renames(old, new))


class _Role(NamedTuple):
    """What a form does under its model. Sets of relations are bits, from `_marker`."""

    effect: Effect
    uses: int
    """The relations that it serves."""
    settles: int
    """Those whose answer it gives by itself. Only bans are compared by this."""

    def may_become(self, new: "_Role") -> bool:
        is_milder = self.uses & ~new.uses or self.settles & ~new.settles
        if is_milder and Effect.BLOCK in self.effect:
            return False  # a ban's old form gets written, so it would deny what the new one allows
        return self.effect is Effect.BOTH or new.effect is not self.effect.flipped


class _Successors:
    """What two models tell. Thousands of forms may go and come, so no step takes every pair."""

    def __init__(self, old: Model, new: Model, blocks: frozenset[Name]) -> None:
        gone, come = forms_of(old) - forms_of(new), forms_of(new) - forms_of(old)
        self.dropped, self._added = (gone, sorted(come)) if gone and come else (frozenset(), [])
        self._names = names_in(old), names_in(new)
        bits: dict[Name, int] = defaultdict(lambda: 1 << len(bits))
        has_bans = any(Effect.BLOCK in effect_of(old, form, blocks) for form in self.dropped)

        def roles(forms: Iterable[Form], model: Model, other: Model) -> dict[Form, _Role]:
            rules, mark = Rules.of(model), _marker(other, blocks, bits)
            uses = rules.served_by_each(mark)
            settles = rules.settled_by_each(mark) if has_bans else {}
            return {
                f: _Role(effect_of(model, f, blocks), uses.get(p := plain(f), 0), settles.get(p, 0))
                for f in forms
            }

        self._roles = roles(gone, old, new) | roles(come, new, old) if self.dropped else {}
        by_use = defaultdict(list)
        for form in self._added:
            if uses := self._roles[form].uses:
                by_use[uses].append(form)
        found = ((form, self._like(form, by_use[self._roles[form].uses])) for form in self.dropped)
        self.equals = {form: news for form, news in found if news}
        """New forms that serve just the relations that an old one served."""
        # Two new forms that equal one old form are not both its successor.
        rivals = Counter(map(tuple, self.equals.values()))
        self._taken = {each for news, olds in rivals.items() if olds >= len(news) for each in news}

    def options(self, form: Form) -> list[Form]:
        """Its equals; without any, all that are alike."""
        if form in self.equals:
            return self.equals[form]
        return self._like(form, (each for each in self._added if each not in self._taken))

    def _like(self, form: Form, added: Iterable[Form]) -> list[Form]:
        may_become, roles = self._roles[form].may_become, self._roles
        return [new for new in _alike(form, added, *self._names) if may_become(roles[new])]


_successors = lru_cache(maxsize=16)(_Successors)


def _alike(old: Form, added: Iterable[Form], before: Set[Name], after: Set[Name]) -> list[Form]:
    """A type or a userset can differ only if its name has gone, and the other is new."""

    def is_renamed(old: Name, new: Name) -> bool:
        return old == new or (old not in after and new not in before)

    return [
        new
        for new in added
        if is_renamed((old.type, ""), (new.type, ""))
        and is_renamed((old.user_type, ""), (new.user_type, ""))
        and (old.userset == new.userset or _both_are_usersets(old, new, is_renamed))
    ]


def _both_are_usersets(old: Form, new: Form, is_renamed: Callable[[Name, Name], bool]) -> bool:
    return not {old.userset, new.userset} & {"", "*"} and is_renamed(old[2:], new[2:])


def _marker(
    other: Model, blocks: frozenset[Name], bits: Mapping[Name, int]
) -> Callable[[Name], int]:
    """Gives a relation its bits, if the other model has it too."""
    types = other.types
    elsewhere = {name for relations in types.values() for name in relations}

    def mark(relation: Name) -> int:
        type_name, name = relation
        found = bits[type_name, _AS_A_BLOCK] if relation in blocks else 0
        if type_name not in types:
            return found | (bits["", name] if name in elsewhere else 0)
        return found | (bits[relation] if name in types[type_name] else 0)

    return mark


def _by_tuples(options: _Options, evidence: Evidence) -> Iterator[tuple[Form, Form]]:
    """The pair with the most tuples first. A later one must explain a tuple that is left."""
    matches: dict[tuple[Form, Form], list[set[Key]]] = defaultdict(list)
    for key in evidence.leaving:
        for new in options(old := Form.exactly(key)):
            if evidence.is_declared(twin := respelled(key, new)):
                matches[old, new].append({key, twin})
    explained = set[Key]()
    ranked = sorted(matches, key=lambda pair: -len(matches[pair]))
    for _, tied in groupby(ranked, key=lambda pair: len(matches[pair])):
        news = [pair for pair in tied if any(map(explained.isdisjoint, matches[pair]))]
        explained.update(key for pair in news for both in matches[pair] for key in both)
        yield from news


def _as_renames(old: Form, new: Form) -> Iterator[Rename]:
    for was, now in ((old[:2], new[:2]), (old[2:], new[2:])):
        if was[0] != now[0]:
            yield Rename((was[0], ""), (now[0], ""), is_inferred=True)
        if was[1] != now[1]:
            yield Rename(was, now, is_inferred=True)
