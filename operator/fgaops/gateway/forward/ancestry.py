"""The parent tuples that a path implies, in a form that is cheap to check.

OpenFGA's work grows with the cube of a path's depth, and anyone can ask for a deep path. So a run
of folders whose tuples are only other users' counts as one, if no answer changes by that.
"""

import asyncio
from collections.abc import Iterator, Set
from functools import lru_cache
from itertools import compress, product

from fgaops.concurrency import for_each
from fgaops.gateway.forward.mounts import Place
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.rules import Rules
from fgaops.language.terms import Form, Operator, Term
from fgaops.language.tuples import Key, Tuples
from fgaops.openfga.store import PAGE_SIZE, Page, Store

PARALLEL_READS = 16
"""For all requests together."""
_LONGEST_SECONDS = 10
_MOST_INHERITED = 10


def links_of(place: Place, model: Model) -> Tuples:
    """From the object up to the bucket, as far as the model takes them."""
    return {key: None for key in _links(place) if not misfit(model, key, None)}


def _links(child: Place) -> Iterator[Key]:
    route = child.mount.route
    while child.path:
        above, slash, _ = child.path.removesuffix("/").rpartition("/")
        parent = Place(child.mount, above + slash)
        yield Key(child.object, route.parent_relation, parent.object)
        child = parent
    yield Key(child.object, route.parent_relation, f"{route.bucket_type}:{route.bucket}")


async def shortened(
    links: Tuples, user: str, store: Store, model: Model, turns: asyncio.Semaphore
) -> Tuples:
    """Reads the folders. A link that is stored is left out, or OpenFGA would follow it twice."""
    between_folders = [key for key in links if _is_idle(model, Form.of(key))]
    if len(between_folders) < 2:
        return links
    rules, idle, stored = Rules.of(model), set[str](), Page()

    async def read(link: Key) -> None:
        async with turns:
            page, more = await store.read_page({"object": link.object}, "", PAGE_SIZE)
        stored.update(page)
        if not (more or any(k.user == user or rules.is_shared(k, Form.of(k)) for k in page)):
            idle.add(link.object)

    async with asyncio.timeout(_LONGEST_SECONDS):
        await for_each(between_folders, read, PARALLEL_READS)
    found, parents = Page(), dict[str, str]()
    for key in reversed([*links]):
        if key.object in idle:
            parents[key.object] = parents.get(key.user, key.user)
            found[key._replace(user=parents[key.object])] = None
        elif stored.get(key, key) is not None:
            found[key] = None
    return found


@lru_cache(maxsize=256)
def _is_idle(model: Model, link: Form) -> bool:
    """Whether two empty objects in a row hand down just what one does."""
    rules = Rules.of(model)
    handed = (term.operands[0].name for term in rules.readers.get(link, ()) if term.is_link)
    inherited = sorted({name[1] for name in handed if name})
    if link.type != link.user_type or len(inherited) > _MOST_INHERITED:
        return False

    def below(parent: Set[str]) -> set[str]:
        own = ((name, rules.relations[link.type, name]) for name in model.types[link.type])
        return {name for name, term in own if _holds(term, link, parent)}

    choices = product((False, True), repeat=len(inherited))
    children = (below({*compress(inherited, choice)}) for choice in choices)
    return all(below(child) == child for child in children)


def _holds(term: Term, link: Form, parent: Set[str]) -> bool:
    """On an object whose only tuple is the link, for a user with these relations on the parent."""
    if term.form:
        name = term.operands[0].name if term.is_link and term.form == link else None
        return name is not None and name[1] in parent
    values = (_holds(operand, link, parent) for operand in term.operands)
    if term.operator is Operator.ALL:
        return all(values)
    return any(values) != (term.operator is Operator.NOT)
