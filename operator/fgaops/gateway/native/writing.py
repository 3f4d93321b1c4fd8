"""Writes and deletes the application's relationships, and leaves Git's alone."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

from aiohttp import web

from fgaops.gateway import journal
from fgaops.gateway.access import CALLER, Access
from fgaops.gateway.declarations import Declarations
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.facts import MODEL_ID, read_model_id
from fgaops.gateway.native.bodies import native_body
from fgaops.gateway.native.twins import Twins
from fgaops.gateway.relationships import Placed, read_relationships
from fgaops.gateway.replies import ApiError, bad_input, reply, require
from fgaops.language.documents import Json
from fgaops.language.fit import misfit
from fgaops.language.model import Model
from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.openfga.errors import ConflictError, OpenFGAError
from fgaops.openfga.writer import TupleWriter
from fgaops.planning.delegation import Scope
from fgaops.planning.observed.owners import Owner, Owners
from fgaops.resources.store import StoreSpec


@dataclass(frozen=True)
class Writing:
    access: Access
    directory: Directory
    declarations: Declarations

    async def write(self, request: web.Request) -> web.Response:
        target = await self._target(request, "write")
        body = await native_body(request, (), ("relationships", "deletes", MODEL_ID))
        require(body, *([] if "deletes" in body else ["relationships"]))
        return await self._change(request, target, body, "relationships", "deletes")

    async def delete(self, request: web.Request) -> web.Response:
        target = await self._target(request, "delete")
        body = await native_body(request, ("relationships",), (MODEL_ID,))
        return await self._change(request, target, body, "", "relationships")

    async def _target(self, request: web.Request, verb: str) -> Target:
        choice = await self.access.model(request)
        if not _scope_of(request).patterns:
            journal.begin(request, None, "*", verb, "*").decided(allowed=False)
            raise ApiError(403, "forbidden", "writing needs a caller with `write` patterns")
        return self.directory.target(choice)

    async def _change(
        self, request: web.Request, target: Target, body: Json, *fields: str
    ) -> web.Response:
        """`fields` hold what to write, and what to delete."""
        writes, deletes = _read(request, body, fields, target.store.client.write_limit)
        entries = [
            (journal.begin(request, target, key.user, f"{verb} {key.relation}", key.object), result)
            for keys, verb, result in ((writes, "write", "written"), (deletes, "delete", "deleted"))
            for key in keys
        ]
        _require_in_scope(_scope_of(request), writes | deletes)
        await self.directory.choose(target, read_model_id(request, body))
        twins, given = await Twins.of(self.directory, target), writes
        writes = twins.in_new_forms(writes, guesses=False)
        deletes = twins.in_new_forms(deletes, guesses=True)
        deletes = {key: placed for key, placed in deletes.items() if key not in writes}
        if writes:
            _require_fit(await self.directory.model(target), writes)
        owners = await self._owners(target)
        grants = {k: c for k, (_, c) in writes.items() if not _is_there_for_git(owners, k, c)}
        for key in (*grants, *deletes):
            _require_unmanaged(owners, key)
        _require_lasting(owners, grants)
        self._require_writable(target, revokes_only=not writes)

        async def write_old_forms(*, of_bans: bool) -> None:
            for model_id, are_bans, olds in twins.to_write(writes, given):
                if are_bans == of_bans:
                    own = {key: c for key, c in olds.items() if owners.is_undeclared(key)}
                    await _write(target._replace(model_id=model_id), own, ())

        await write_old_forms(of_bans=True)
        await _write(target, grants, deletes)
        await _write(target, {}, [*filter(owners.is_undeclared, twins.old_forms(deletes))])
        await write_old_forms(of_bans=False)
        for entry, result in entries:
            entry.result = result
        return reply({"count": len(entries)})

    async def _owners(self, target: Target) -> Owners:
        if not self.declarations.is_visible:
            message = "to write, the gateway's role must let it watch fgatuples and configmaps"
            raise ApiError(500, "declarations_unknown", message)
        return (await self.declarations.of(self.directory.store_of(target))).owners

    def _require_writable(self, target: Target, *, revokes_only: bool) -> None:
        store = self.directory.store_of(target)
        spec, too_new = store.read_spec(StoreSpec)
        if spec.is_hands_off:
            message = f"{store} is suspended or only observed, so nothing is written to it"
        elif too_new and not revokes_only:
            message = f"{store}: {too_new.message}"
        else:
            return
        raise ApiError(409, "store_not_writable", message, {"resource": str(store.ref)})


def _scope_of(request: web.Request) -> Scope:
    return Scope(caller.write if (caller := request.get(CALLER)) else ())


def _read(
    request: web.Request, body: Json, fields: Sequence[str], most: int
) -> tuple[Placed, Placed]:
    writes, deletes = (read_relationships(request, body.get(f, []), f, most) for f in fields)
    # To delete a relationship and write it is to replace its condition.
    deletes = {key: placed for key, placed in deletes.items() if key not in writes}
    if (count := len(writes) + len(deletes)) > most:  # one transaction
        raise bad_input("batch_too_large", "body", count, f"may hold {most} relationships in all")
    return writes, deletes


def _require_in_scope(scope: Scope, given: Placed) -> None:
    for key, (place, _) in given.items():
        if not scope.covers(key.object):
            message = f"this token may not write {key.object}"
            raise ApiError(403, "forbidden", message, {"field": place, "value": key.object})


def _require_fit(model: Model, given: Placed) -> None:
    for key, (place, condition) in given.items():
        if fault := misfit(model, key, condition):
            raise bad_input("invalid_relationship", place, str(key), f"is invalid: {fault}")


def _is_there_for_git(owners: Owners, key: Key, condition: Condition | None) -> bool:
    """Not if it is going to expire: the writer means it to stay."""
    lasting = (o for o in owners.of(key) if o.keeps(key) and key not in o.expiry.times)
    return any(owner.inventory.has_applied(key, condition) for owner in lasting)


def _require_unmanaged(owners: Owners, key: Key) -> None:
    for owner in owners.of(key):
        if owner.manages(key):
            raise _conflict("relationship_managed", owner, key, "manages")


def _require_lasting(owners: Owners, grants: Tuples) -> None:
    """Refuses what the operator would remove, though no FGATuple holds it."""
    for key in grants:
        for owner in map(owners.__getitem__, sorted(owners.guarding(key))):
            if owner.scope.covers(key.object):
                raise _conflict("relation_exclusive", owner, key, "is exclusive for")
    for owner in (o for o in owners if not o.expiry.expired.isdisjoint(grants)):
        for key in grants.keys() & owner.unseen_expired:
            raise _conflict("relationship_managed", owner, key, "has yet to revoke the expired")


def _conflict(code: str, owner: Owner, key: Key, phrase: str) -> ApiError:
    message = f"{owner.resource} {phrase} {key}; change it there"
    return ApiError(409, code, message, {"resource": str(owner.resource.ref), "value": str(key)})


async def _write(target: Target, grants: Tuples, revokes: Collection[Key]) -> None:
    store, model_id = target.store, target.model_id
    with suppress(ConflictError):
        return await store.write(model_id, grants, revokes) if grants or revokes else None
    # OpenFGA cannot replace a condition in one transaction, so a failure must put the old back.
    before = await store.read_each(grants)
    try:
        await TupleWriter(store, model_id).transact(grants, revokes)
    except OpenFGAError:
        if before:
            with suppress(OpenFGAError):
                await store.write(model_id, before, ())
        raise
