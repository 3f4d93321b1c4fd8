"""Finds the renames that nobody declared: by what the forms do, then by tuples with equal IDs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Effect, Form, Name
from fgaops.language.tuples import Key
from fgaops.planning.desired.forms import effect_of, forms_of, names_in, plain, respelled
from fgaops.planning.observed.models import Rename

_Options = Mapping[Form, list[Form]]
"""For each old form, the new ones that it may have become."""
_AS_A_BLOCK = "in spec.blocks"
MAX_FORMS = 500
"""Each dropped form is compared with each added one, while every store waits."""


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
    if new:
        equals, others = _by_models(old, new, evidence.blocks)
    else:
        mapped = set()  # nobody can tell yet whether a declared rename is true
        added = sorted(set(map(Form.exactly, evidence.unfit)) - forms_of(old))
        equals, others = {}, _alike(forms_of(old), added[:MAX_FORMS], names_in(old), frozenset())
    pairs = [(form, news[0]) for form, news in equals.items() if len(news) == 1]
    undecided = {
        form: [each for each in news if each not in taken]
        for form, news in equals.items()
        if len(news) > 1
    }
    open_forms = {
        form: [each for each in news if each not in taken]
        for form, news in {**others, **undecided}.items()
        if form not in mapped
    }
    pairs += _by_tuples(open_forms, evidence)
    # With no tuple to tell, a ban must reach old pods by whichever new form it comes.
    for form in undecided.keys() - {form for form, _ in pairs}:
        if Effect.BLOCK in effect_of(old, form, evidence.blocks):
            pairs += [(form, each) for each in undecided[form]]
    return tuple(sorted({r for pair in pairs if pair[0] not in mapped for r in _as_renames(*pair)}))


@lru_cache(maxsize=16)
def _by_models(old: Model, new: Model, blocks: frozenset[Name]) -> tuple[_Options, _Options]:
    """New forms that serve just the relations that an old one served; for the rest, any alike."""
    dropped, added = forms_of(old) - forms_of(new), sorted(forms_of(new) - forms_of(old))
    if not (0 < len(dropped) <= MAX_FORMS and 0 < len(added) <= MAX_FORMS):
        return {}, {}
    uses = _uses(dropped, old, new, blocks) | _uses(added, new, old, blocks)
    sharing = {
        effect: {each for each in added if effect & effect_of(new, each, blocks)}
        for effect in (Effect.GRANT, Effect.BLOCK, Effect.BOTH)
    }
    alike = {
        form: list(filter(sharing[effect_of(old, form, blocks)].__contains__, news))
        for form, news in _alike(dropped, added, names_in(old), names_in(new)).items()
    }
    equals = {f: [n for n in news if uses[n] == uses[f]] for f, news in alike.items() if uses[f]}
    equals = {form: news for form, news in equals.items() if news}
    # Two new forms that equal one old form are not both its successor.
    rivals = Counter(map(tuple, equals.values()))
    taken = {each for news, olds in rivals.items() if olds >= len(news) for each in news}
    rest = alike.keys() - equals.keys()
    # A ban's old form gets written, so it may not deny what the new one allows.
    least = {f: uses[f] if Effect.BLOCK in effect_of(old, f, blocks) else set() for f in rest}
    return equals, {
        form: [n for n in alike[form] if n not in taken and least[form] <= uses[n]] for form in rest
    }


def _alike(dropped: Set[Form], added: list[Form], before: Set[Name], after: Set[Name]) -> _Options:
    """A type or a userset can differ only if its name has gone, and the other is new."""

    def is_renamed(old: Name, new: Name) -> bool:
        return old == new or (old not in after and new not in before)

    return {
        old: [
            new
            for new in added
            if is_renamed((old.type, ""), (new.type, ""))
            and is_renamed((old.user_type, ""), (new.user_type, ""))
            and (old.userset == new.userset or _both_are_usersets(old, new, is_renamed))
        ]
        for old in dropped
    }


def _both_are_usersets(old: Form, new: Form, is_renamed: Callable[[Name, Name], bool]) -> bool:
    return not {old.userset, new.userset} & {"", "*"} and is_renamed(old[2:], new[2:])


def _uses(
    forms: Iterable[Form], model: Model, other: Model, blocks: frozenset[Name]
) -> dict[Form, set[Name]]:
    """The relations that each contributes to, of those that the other model has too."""
    types, found = other.types, {}
    elsewhere = {name for relations in types.values() for name in relations}
    for form in forms:
        served = Rules.of(model).served_by(frozenset([plain(form)]))
        kept = {name for name in served if name[1] in types.get(name[0], ())}
        kept |= {(type_name, _AS_A_BLOCK) for type_name, _ in blocks & served}
        found[form] = kept | {
            ("", name) for t, name in served if t not in types and name in elsewhere
        }
    return found


def _by_tuples(options: _Options, evidence: Evidence) -> Iterator[tuple[Form, Form]]:
    """The pair with the most tuples first. A later one must explain a tuple that is left."""
    matches: dict[tuple[Form, Form], list[set[Key]]] = defaultdict(list)
    for key in evidence.leaving if any(options.values()) else ():
        for new in options.get(old := Form.exactly(key), ()):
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
