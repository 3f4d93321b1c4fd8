"""Writes and deletes the application's relationships, and leaves Git's alone."""

from contextlib import suppress
from dataclasses import dataclass

from aiohttp import web

from fgaops.gateway import journal
from fgaops.gateway.access import Access
from fgaops.gateway.declarations import Declarations
from fgaops.gateway.directory import Directory, Target
from fgaops.gateway.native.relationships import only, read_relationships
from fgaops.gateway.replies import ApiError, bad_input, json_body, reply, require
from fgaops.language.fit import misfit
from fgaops.language.tuples import Condition, Key, Tuples
from fgaops.openfga.errors import ConflictError, OpenFGAError
from fgaops.openfga.writer import TupleWriter
from fgaops.planning.observed.owners import Owner, Owners
from fgaops.resources.store import StoreSpec


@dataclass(frozen=True)
class Writing:
    access: Access
    directory: Directory
    declarations: Declarations

    async def write(self, request: web.Request) -> web.Response:
        target, given, entries = await self._read(request, "write")
        model = await self.directory.model(target)
        for key, (place, condition) in given.items():
            if fault := misfit(model, key, condition):
                raise bad_input("invalid_relationship", place, str(key), f"is invalid: {fault}")
        owners = await self._owners(target)
        grants = {k: c for k, (_, c) in given.items() if not _is_there_for_git(owners, k, c)}
        for key in grants:
            _require_unmanaged(owners, key)
            _require_unguarded(owners, key)
        self._require_writable(target, revokes_only=False)
        await _write(target, grants)
        return _done(entries, "written")

    async def delete(self, request: web.Request) -> web.Response:
        target, given, entries = await self._read(request, "delete")
        owners = await self._owners(target)
        for key in given:
            _require_unmanaged(owners, key)
        self._require_writable(target, revokes_only=True)
        await TupleWriter(target.store, target.model_id).transact({}, given)
        return _done(entries, "deleted")

    async def _read(
        self, request: web.Request, verb: str
    ) -> tuple[Target, dict[Key, tuple[str, Condition | None]], list[journal.Entry]]:
        choice = self.access.model(request)
        if not (scope := self.access.writable(request)).patterns:
            journal.begin(request, None, "*", verb, "*").decided(allowed=False)
            raise ApiError(403, "forbidden", "writing needs a caller with `write` patterns")
        target, body = self.directory.target(choice), await json_body(request)
        require(body, "relationships")
        only(body, "body", "relationships")
        most = target.store.client.write_limit  # one transaction
        given = read_relationships(body["relationships"], "relationships", most)
        entries = [
            journal.begin(request, target, key.user, f"{verb} {key.relation}", key.object)
            for key in given
        ]
        for key, (place, _) in given.items():
            if not scope.covers(key.object):
                message = f"this token may not write {key.object}"
                raise ApiError(403, "forbidden", message, {"field": place, "value": key.object})
        return target, given, entries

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


def _is_there_for_git(owners: Owners, key: Key, condition: Condition | None) -> bool:
    return any(o.keeps(key) and o.inventory.has_applied(key, condition) for o in owners.of(key))


def _require_unmanaged(owners: Owners, key: Key) -> None:
    for owner in owners.of(key):
        if owner.manages(key):
            raise _conflict("relationship_managed", owner, key, "manages")


def _require_unguarded(owners: Owners, key: Key) -> None:
    for owner in map(owners.__getitem__, sorted(owners.guarding(key))):
        if owner.scope.covers(key.object):
            raise _conflict("relation_exclusive", owner, key, "is exclusive for")


def _conflict(code: str, owner: Owner, key: Key, phrase: str) -> ApiError:
    message = f"{owner.resource} {phrase} {key}; change it there"
    return ApiError(409, code, message, {"resource": str(owner.resource.ref), "value": str(key)})


async def _write(target: Target, grants: Tuples) -> None:
    store, model_id = target.store, target.model_id
    with suppress(ConflictError):
        return await store.write(model_id, grants, ()) if grants else None
    # OpenFGA cannot replace a condition in one transaction, so a failure must put the old back.
    before = await store.read_each(grants)
    try:
        await TupleWriter(store, model_id).transact(grants, ())
    except OpenFGAError:
        with suppress(OpenFGAError):
            await store.write(model_id, before, ())
        raise


def _done(entries: list[journal.Entry], result: str) -> web.Response:
    for entry in entries:
        entry.result = result
    return reply({"count": len(entries)})
