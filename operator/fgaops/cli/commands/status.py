"""`fgaops status`."""

from collections.abc import Iterator
from typing import Any

import click

from fgaops.access.origins import has_expired, with_expired
from fgaops.cli.flags import (
    all_namespaces_flag,
    cluster_flags,
    flag,
    namespace_flag,
    output_flag,
)
from fgaops.cli.output import coloured, echo_data, echo_table, note
from fgaops.cli.session import Session, in_session
from fgaops.language.documents import Json
from fgaops.language.moments import as_text
from fgaops.language.tuples import Key
from fgaops.planning.delegation import EVERYTHING
from fgaops.planning.modules.consent import Consent
from fgaops.resources.conditions import Reason, ready_condition
from fgaops.resources.names import RECONCILED_KINDS, Kind, Ref
from fgaops.resources.resource import Resource

_READY_TUPLES_SHOWN = 20
_ELSEWHERE = "in another namespace"


@click.command()
@click.argument("words", metavar="[USER RELATION OBJECT]", nargs=-1)
@flag("--exit-code", is_flag=True, help="Exit with 1 if anything is not Ready.")
@output_flag("tree", "json", "yaml")
@namespace_flag
@all_namespaces_flag
@cluster_flags
def status(**flags: Any) -> None:
    """Show what is not Ready and why, or who declares a tuple."""
    if len(flags["words"]) not in (0, 3):
        raise click.UsageError("give a tuple as three words: USER RELATION OBJECT")
    in_session(flags, show_declarers if flags["words"] else show_tree)


async def show_tree(session: Session) -> int:
    await _load(session)
    cache = session.cache
    stores = sorted(
        {resource.store_ref for kind in RECONCILED_KINDS for resource in cache.all(kind)}
    )
    shown = [await _store_entry(session, ref) for ref in stores]
    await _load_modules(session)
    trees = [_with_modules(session, tree) for tree in shown if tree] + _other_models(session)
    if session.flags["output"] != "tree":
        echo_data(trees, session.flags["output"])
    elif trees:
        click.echo("\n\n".join("\n".join(_tree_lines(tree)) for tree in trees))
    else:
        note(f"No resources in {session.where}")
    entries = (entry for tree in trees for entry in (tree, *_children(tree)))
    return int(session.flags["exit_code"] and any(entry["ready"] is False for entry in entries))


async def show_declarers(session: Session) -> int:
    user, relation, target = session.flags["words"]
    key, found = Key(target, relation, user), []
    await _load(session)
    for resource in sorted(session.cache.all(Kind.TUPLE), key=lambda resource: resource.age):
        await session.load_sources(resource)
        owner = with_expired(resource, EVERYTHING, session.cache)
        if key in owner.declared or key in owner.inventory:
            condition = owner.declared.get(key, owner.inventory.applied.get(key))
            found.append(
                _entry(resource)
                | {
                    "store": str(resource.store_ref),
                    "declares": key in owner.declared,
                    "applied": owner.inventory.has_applied(key, condition),
                    "condition": str(condition) if condition else None,
                    "expiresAt": as_text(end) if (end := owner.expiry.times.get(key)) else None,
                    "expired": has_expired(owner, key),
                }
            )
    if session.flags["output"] != "tree":
        echo_data(found, session.flags["output"])
    elif found:
        header = ["FGATUPLE", "STORE", "DECLARES", "APPLIED", "CONDITION", "REASON", "EXPIRY"]
        echo_table([header, *map(_declarer_row, found)])
    else:
        note(f"No FGATuple in {session.where} declares {key}")
    return 0 if found else 1


async def _load(session: Session) -> None:
    for kind in RECONCILED_KINDS:
        await session.load(kind, session.namespace)
    for store in list(session.cache.all(Kind.STORE)):
        await session.load_delegates(store)


async def _store_entry(session: Session, ref: Ref) -> Json | None:
    def members(kind: Kind) -> list[Resource]:
        return sorted(session.cache.in_store(kind, ref), key=lambda resource: resource.ref)

    entry: Json = {"kind": Kind.STORE.value, **ref._asdict(), "ready": False}
    tuples = members(Kind.TUPLE)
    if store := session.cache.get(Kind.STORE, ref):
        entry = _entry(store)
    elif session.namespace in ("", ref.namespace):
        entry |= {"reason": Reason.STORE_NOT_FOUND.value, "message": "it does not exist"}
    else:
        entry |= {"ready": None, "reason": "", "message": _ELSEWHERE}
        if not (tuples := [item for item in tuples if item.ref.namespace == session.namespace]):
            return None
    return entry | {
        "models": list(map(_entry, members(Kind.MODEL))),
        "tuples": list(map(_entry, tuples)),
    }


async def _load_modules(session: Session) -> None:
    allowed = (Consent.of(model).namespaces for model in session.cache.all(Kind.MODEL))
    await session.load_modules({session.namespace}.union(*allowed))


def _with_modules(session: Session, tree: Json) -> Json:
    refs = (Ref(model["namespace"], model["name"]) for model in tree["models"])
    modules = [entry for ref in refs for entry in _module_entries(session, ref)]
    return tree | {"modules": modules} if modules else tree


def _other_models(session: Session) -> list[Json]:
    """Those that FGAModules name, and that no store's tree has."""
    trees, cache = [], session.cache
    refs = {m.model for m in cache.all(Kind.MODULE) if session.namespace in ("", m.ref.namespace)}
    for ref in sorted(ref for ref in refs if ref and cache.get(Kind.MODEL, ref) is None):
        where = "it does not exist" if session.namespace in ("", ref.namespace) else _ELSEWHERE
        entry = {"kind": Kind.MODEL.value, **ref._asdict(), "ready": None, "reason": ""}
        members = {"models": [], "tuples": [], "modules": _module_entries(session, ref)}
        trees.append(entry | {"message": where} | members)
    return trees


def _module_entries(session: Session, model: Ref) -> list[Json]:
    modules = sorted(session.cache.modules_of(model), key=lambda module: module.ref)
    return [_entry(module) | {"model": str(model)} for module in modules]


def _children(tree: Json) -> list[Json]:
    return [*tree["models"], *tree.get("modules", ()), *tree["tuples"]]


def _entry(resource: Resource) -> Json:
    condition = ready_condition(resource.status)
    if resource.status.get("observedGeneration") != resource.generation:
        condition = {"reason": "Pending", "message": "the operator has not seen this version yet"}
    return {
        "kind": resource.kind.value,
        **resource.ref._asdict(),
        "ready": resource.is_ready,
        "reason": condition.get("reason", ""),
        "message": condition.get("message", ""),
    }


def _tree_lines(store: Json) -> Iterator[str]:
    yield from _entry_lines(store, "", "│ " if _children(store) else "  ")
    ready = [entry for entry in store["tuples"] if entry["ready"]]
    folded = len(ready) > _READY_TUPLES_SHOWN
    children = _children(
        store | {"tuples": [e for e in store["tuples"] if not e["ready"]]} if folded else store
    )
    for index, child in enumerate(children, start=1):
        is_last = index == len(children) and not folded
        yield from _entry_lines(child, "└── " if is_last else "├── ", "    " if is_last else "│   ")
    if folded:
        yield f"└── {len(ready):,} FGATuples  {coloured('Ready', 'green')}"


def _entry_lines(entry: Json, branch: str, trunk: str) -> Iterator[str]:
    heading = f"{branch}{entry['kind']} {entry['namespace']}/{entry['name']}"
    if entry["ready"] is not False:
        state = coloured("Ready", "green") + "  " if entry["ready"] else ""
        yield f"{heading}  {state}{coloured(entry['message'], None)}"
        return
    yield f"{heading}  {coloured(entry['reason'], 'red')}"
    yield from (f"{trunk}  {coloured(line, None)}" for line in entry["message"].split("\n"))


def _declarer_row(entry: Json) -> list[str]:
    return [
        f"{entry['namespace']}/{entry['name']}",
        entry["store"],
        *("yes" if entry[fact] else "no" for fact in ("declares", "applied")),
        entry["condition"] or "<none>",
        entry["reason"],
        "expired at " * entry["expired"] + (entry["expiresAt"] or "<none>"),
    ]
