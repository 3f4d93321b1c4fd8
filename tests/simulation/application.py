"""An application with old and new pods, and the promises on the tuples that it writes.

Each of its tuples has an object of its own, so the ID tells which forms are twins.
"""

import math
import time
from dataclasses import dataclass

from tests.simulation.bounds import ABSENT
from tests.simulation.declared import is_deleting
from tests.simulation.git import FUTURE, HOME
from tests.simulation.record import require

ROWS = (
    "user:eve viewer doc:app0",
    "user:eve blocked doc:app1",
    "user:eve member team:app2",
    "team:app#member viewer doc:app3",
    "user:* editor folder:app4",
    "org:app tenant doc:app5",
)
_LAG_SECONDS = 6
_DOUBT_SECONDS = 31
"""Around a kill or a failed call, two changes this close have no order; see docs/renames.md."""


def is_ours(key):
    return ":app" in key[2]


def _row_of(key):
    return int(key[2][-1])


def _form(key):
    user, relation, target = key
    userset = "#*" if user.endswith(":*") else "".join(user.partition("#")[1:])
    return f"{target.partition(':')[0]}#{relation}@{user.partition(':')[0]}{userset}"


@dataclass
class Change:
    """The application's last, to one row."""

    key: tuple
    value: object
    at: float
    is_sure: bool
    """Nothing that it did before was still under way."""
    move: dict | None
    """The recorded move that should carry it to the twin."""
    follows_closely: bool


class Application:
    def __init__(self, world):
        self._world, self._last, self._unsettled = world, {}, set()
        self._has_asked = False
        self._live, self._changed_at, self._doubted_at = {}, {}, -math.inf

    @property
    def _stored(self):
        store = self._world.store
        return {key: c for key, c in store.tuples.items() if is_ours(key)} if store else {}

    @property
    def _store(self):
        return self._world.kubernetes.objects.get(("FGAStore", HOME, "s"))

    @property
    def migration(self):
        return self._store["status"].get("migration") if self._store else None

    def move_of(self, key):
        moves = self.migration["moves"] if self.migration else ()
        return next((move for move in moves if _form(key) in (move["from"], move["to"])), None)

    def _twins(self, key, move):
        forms, stored = (move["from"], move["to"]), self._stored.items()
        found = {_form(k): c for k, c in stored if _row_of(k) == _row_of(key)}
        return [found.get(form, ABSENT) for form in forms]

    def note_change(self, key, value):
        move, row = self.move_of(key), _row_of(key)
        is_late = move and self.migration["phase"].startswith("Re") and _form(key) == move["from"]
        now = time.monotonic()
        is_close = now < self._changed_at.get(row, -math.inf) + _DOUBT_SECONDS
        is_in_doubt = is_close and now < self._doubted_at + _DOUBT_SECONDS
        is_sure = row not in self._unsettled and not (is_late or is_in_doubt)
        self._last[row] = Change(key, value, now, is_sure, None if is_late else move, is_close)
        self._unsettled.add(row)
        self._changed_at[row] = now

    def note_doubt(self):
        self._doubted_at = time.monotonic()
        for change in self._last.values():
            change.is_sure &= not change.follows_closely

    def note_object(self, kind, body, is_gone):
        if kind == "FGAStore" and (is_gone or is_deleting(body)):
            for change in self._last.values():
                change.move, change.is_sure = None, False
        if kind != "FGAModel":
            return
        name, spec, model_id = body["metadata"]["name"], body["spec"], body["status"].get("modelId")
        migrates = spec.get("applicationTuples") == "Migrate" and "renames" in spec
        self._has_asked |= migrates
        before, self._live[name] = self._live.get(name), None if is_gone else model_id
        is_ours_to_do = self._is_managed and body["status"].get("formerModels")
        if migrates and before and model_id and before != model_id and is_ours_to_do:
            self._require_copied(before, model_id, spec["renames"])

    @property
    def _is_managed(self):
        spec = self._store["spec"] if self._store else {"suspend": True}
        is_open = not (spec.get("suspend") or spec.get("mode") or spec.get(FUTURE))
        return is_open and not is_deleting(self._store)

    def _require_copied(self, old_id, new_id, renames):
        """At the switch."""
        old, new = map(self._world.judge.design_of, (old_id, new_id))
        names = {(entry["from"], entry["to"]) for entry in renames}
        for row, text in enumerate(ROWS):
            source, target = old.key(text), new.key(text)
            changed = {p for p in zip(_names(source), _names(target), strict=True) if p[0] != p[1]}
            limit = self._stored.get(source, ABSENT)
            is_moved = changed and changed <= names and not new.schema.takes(source, None)
            if is_moved and limit is not ABSENT and new.schema.takes(target, limit):
                is_copied = self._stored.get(target, ABSENT) == limit
                require(is_copied or row in self._unsettled, "copies come first", target)

    def after_write(self, before):
        before, stored = {k: c for k, c in before.items() if is_ours(k)}, self._stored
        for key in {*before, *stored}:
            if before.get(key, ABSENT) != stored.get(key, ABSENT):
                is_declared = self._has_asked and self.move_of(key)
                require(is_declared, "only what is declared", "changed the application's", key)
                self._changed_at[_row_of(key)] = time.monotonic()
        for key in before.keys() - stored.keys():
            last, move = self._last[_row_of(key)], self.move_of(key)
            is_the_last = self._twins(key, move) == [ABSENT, ABSENT]
            is_stale = self.migration["phase"] == "CopyingGrants" and _form(key) == move["to"]
            is_wanted = last.value is not ABSENT and self.move_of(last.key) == move
            is_kept = is_wanted and (last.is_sure or move["effect"] == "block")
            require(not (is_the_last and is_kept) or is_stale, "a migration loses nothing", key)

    def after_step(self, is_calm):
        if not (is_calm and self._is_managed):
            return
        for row, last in self._last.items():
            if time.monotonic() < last.at + _LAG_SECONDS:
                continue
            if last.move and row in self._unsettled:
                self._require_followed(last)
            self._unsettled.discard(row)
            move = self.move_of(last.key)
            if move and self.migration["phase"] == "Mirroring" and not self._has_had_a_canary:
                first, second = self._twins(last.key, move)
                names = {"limit" if c else "" for c in (first, second) if c is not ABSENT}
                is_movable = names <= {*move["conditions"]}
                was_there = first is ABSENT and not last.move
                require(first == second or was_there or not is_movable, "twins agree", last.key)

    @property
    def _has_had_a_canary(self):
        """Beside a canary, each form may have had tuples of its own before."""
        return any(len(commit.models) > 1 for commit in self._world.commits)

    def _require_followed(self, last):
        values = self._twins(last.key, last.move)
        if last.move["effect"] != "block" and last.value is ABSENT:
            require(values == [ABSENT, ABSENT], "a revocation reaches the twin", last.key)
        elif last.value is ABSENT:
            require(values == [ABSENT, ABSENT] or not last.is_sure, "a lift is followed", last.key)
        elif last.is_sure or last.move["effect"] == "block":
            require(last.value in values, "a migration loses nothing", last.key)

    def unfinished(self):
        is_canary = len(self._world.git.models) > 1
        phase = self.migration and self.migration["phase"]
        return [phase] if phase and not (is_canary and phase == "Mirroring") else []


def _names(key):
    """As spec.renames would list them."""
    user, relation, target = key
    kinds = user.partition(":")[0], target.partition(":")[0]
    userset = user.partition("#")[2]
    return *kinds, f"{kinds[1]}#{relation}", userset and f"{kinds[0]}#{userset}"
