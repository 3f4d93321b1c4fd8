"""The promises, checked from outside: by the cluster's objects and the store's content."""

import math
import time
from dataclasses import replace
from itertools import product

from tests.simulation.answers import askers, type_of
from tests.simulation.bounds import ABSENT, widths
from tests.simulation.declared import (
    applied_of,
    inventory_of,
    is_delegated,
    is_deleting,
    ready_of,
    unpacked,
)
from tests.simulation.designs import DOCS, FOLDERS, SHAPES, TEAMS
from tests.simulation.git import GUEST, NEIGHBOUR, SOUND_NEIGHBOURS, design_text
from tests.simulation.record import Record, Way, is_bridge, require


class Judge(Record):
    # After each call that changes something

    def after_kubernetes(self):
        self._way.is_smooth &= not self._has_adopted_an_older
        self._foreign |= (self._revoked_last & self._stored.keys()) - self._recorded()
        unowned = self._stored.keys() - self._recorded() - self._foreign
        if unowned and time.time() < self._hands_off_at + 0.2:
            self._foreign |= unowned  # left behind, as documented
            self._way.removable |= unowned  # unless the operator never learns that it let go
        else:
            require(not unowned, "no grant leaks", "nobody answers for", unowned)

    def after_write(self, before):
        self._revoked_last -= self._stored.keys() - before.keys()
        self._revoked_last |= before.keys() - self._stored.keys()
        self.note_state()
        self.after_kubernetes()
        way, removed = self._way, before.keys() - self._stored.keys()
        for key in removed & self._foreign:
            grounds = {key[1:]} if key in self._regranted else {key, key[1:]}
            require(grounds & way.removable, "only what is declared", "deleted", key)
        self._require_guesses_lock_nobody_out(written := self._stored.keys() - before.keys())
        self._require_declared(written)
        self._foreign -= removed
        self._require_inventories_are_true(removed - self._meddled)
        self._require_retained(removed)
        self._require_brake(removed)
        for label, design, schema in self._asked():
            old = self._stored if "draining" in label else way.stored_at_commits
            excess = not way.is_unsafe and way.bounds.excess(design, schema, self._stored, old)
            require(not excess, "never wider", "under", label, excess)
            lost = not way.is_unsafe and self._lost_under(label, design)
            require(not lost, "no gap", "under", label, "the store lacks", lost)

    def _require_declared(self, written):
        bounds = self._way.bounds
        declared = {claim.key for state in bounds.states for claim in state.claims}
        for key in written - self._meddled - self._way.removable:
            require(bounds.spellings(key) & declared, "only what is declared", "wrote", key)

    def _require_guesses_lock_nobody_out(self, written):
        """A ban's old form, under a rename that nobody declared."""
        way, commits = self._way, self._world.commits[self._way.first_commit :]
        if not way.is_smooth or any(s.renames for c in commits for s in c.models.values()):
            return
        guesses = written - {claim.key for state in way.bounds.states for claim in state.claims}
        if not guesses:
            return
        design = self.design_of(self._world.store.latest)
        others = {key: limit for key, limit in self._stored.items() if key not in guesses}
        without, now = design.answers(others), design.answers(self._stored)
        for asked in product(DOCS + FOLDERS, ["can_view"]):
            lost = without[asked] & ~now[asked] & way.bounds.always_allowed(asked)
            require(not lost, "a guess locks nobody out", guesses, asked, askers(lost))

    def _require_inventories_are_true(self, removed):
        """An expiry is on record beforehand, and a delegate's status holds nothing up."""
        removed = {key for key in removed if not self._has_twin(key, self._way.ends)}
        for body in (b for b in self._all("FGATuple") if b["metadata"]["name"] != GUEST):
            vouched = removed & applied_of(body).keys()
            require(not vouched, "an inventory is true", body["metadata"]["name"], vouched)

    def _require_retained(self, removed):
        """But for a delegation that has ended, and for another's condition."""
        claims = [claim for state in self._way.bounds.states for claim in state.claims]
        for name, kept in self._retaining.items():
            for key in removed & kept - self._meddled:
                is_contested = len({claim.limit for claim in claims if claim.key == key}) > 1
                is_excused = is_contested or (name == GUEST and key[2] in self._way.undelegated)
                require(is_excused, "retain keeps", name, key)

    def _require_brake(self, removed):
        way, tuples = self._way, self.declared.tuples(time.time())
        guests = {c.key for state in way.bounds.states for c in state.claims if c.owner == GUEST}
        way.revoked |= {
            key
            for key in removed - guests
            if way.ends.get(key, math.inf) > time.time() and not self._has_twin(key, tuples)
        }
        if len(way.limits) == 1 and None not in way.limits:
            room = min(way.limits) + way.approved
            require(len(way.revoked) <= room, "the brake holds", "revoked", way.revoked)

    def _asked(self):
        """What clients may be asking: a name for it, its design and its schema."""
        store, now = self._world.store, time.time()
        ids = ({} if self._is_latest_disowned else {"latest": store.latest}) | self._published
        ids |= {f"draining {i}": i for (_, i), until in self._draining.items() if until > now}
        for label, model_id in ids.items():
            yield label, self.design_of(model_id), store.models[model_id]

    def model_of_a_pod(self, on):
        asked = {"draining": [i for (_, i), until in self._draining.items() if until > time.time()]}
        asked["latest"] = [self._world.store and self._world.store.latest]
        return next(reversed(asked.get(on) or [*self._published.values()]), None)

    def _lost_under(self, label, design):
        """Tuples that every commit on the way declares, by whatever name, or as a promotion."""
        way, commits = self._way, self._world.commits[self._way.first_commit :]
        first, designs = commits[0].design, [*way.bounds.designs]
        if not (way.is_smooth and way.stored_at_rest) or _reuses_a_name(designs):
            return []
        is_renamed = all(replace(d, names=first.names) == first for d in designs)
        # An org that is no parent any more hands down no viewers.
        is_renamed &= (
            "viewer" not in first.inherited or len({d.name("tenant") for d in designs}) == 1
        )
        is_held = design == first == self.design_of(self._world.store.latest)
        has_canary = any(len(commit.models) > 1 for commit in commits)
        # Beside a canary, a design may stay the latest that the tuples do not follow.
        is_followed = label == "latest" and design in (first, commits[-1].design)
        if not (is_renamed or is_held) or (has_canary and not is_followed):
            return []
        promotes = is_held and len({d.names for d in designs}) == 1
        promotes &= first.doc in (SHAPES[0], SHAPES[2]) and all("editor" in d.doc for d in designs)

        promotes &= not any(r.limit for c in commits for f in c.files.values() for r in f.rows)

        def equals(row):
            user, role, target = row.split()
            if promotes and role in ("viewer", "editor") and type_of(target) == "doc":
                return {f"{user} {other} {target}" for other in ("viewer", "editor")}
            return {row}

        steady = [_steady_rows(commit) for commit in commits]
        return [
            row
            for row in steady[0]
            if first.key(row) in way.stored_at_rest
            and all(equals(row) & rows for rows in steady)
            and len({(type_of(d.key(row)[2]), d.key(row)[1]) in d.blocking for d in designs}) == 1
            and not any(design.key(other) in self._stored for other in equals(row))
        ]

    # Once things have calmed down

    def after_step(self):
        self.note_state()
        self._was_calm = self.is_calm()
        if not (self._was_calm and self._takes_writes and self._world.store):
            return
        now = time.time()
        tuples = self.declared.tuples(now)
        if any(now - 2.5 < claim.expires <= now for claim in self.declared.claims) or any(
            now - 2.5 < end <= now for end in self._way.ends.values()
        ):
            return
        for key in self._stored.keys() - self._foreign:
            self._require_revoked(key, tuples)
        self._require_ready_is_true(tuples)
        self._require_waits_are_true()
        self._require_mistakes_stay_apart()
        still_held = self._store["status"].get("heldRevocations", {}).get("examples", ())
        require(not {*self._approved} & {*still_held}, "an approval lasts", still_held)
        if not self.unfinished():
            self._start_a_new_way()

    def _start_a_new_way(self):
        self._way = Way(len(self._world.commits) - 1, dict(self._stored))
        self.note_state()

    def _require_revoked(self, key, tuples):
        holders = [body for body in self._all("FGATuple") if key in inventory_of(body)]
        claimants = {
            c.owner for c in self.declared.claims if c.key == key and c.expires > time.time()
        }
        ends = (self._expiries.get((b["metadata"]["name"], key), math.inf) for b in holders)
        has_expired = max(ends, default=math.inf) < time.time() - 2.5
        if has_expired and not any(map(self._is_readable, claimants)):
            is_old_form = self._has_twin(key, tuples.keys() - {key}) and self._has_renames
            require(is_old_form, "expiry is on time", key)
        if key in tuples:
            return
        states = [ready_of(body) for body in holders]
        require(
            not states
            or any(s["reason"] != "Reconciled" or "drain" in s["message"] for s in states),
            "ready is true",
            "it has yet to revoke",
            key,
        )
        unwritten = dict(tuples.items() - self._stored.items())
        if self._has_twin(key, tuples if self._has_renames else unwritten):
            return
        if self._may_block(key, tuples):
            for state in (s for s in states if s["reason"] == "TupleInvalid"):
                is_named = " ".join(key) in state["message"] or " more" in state["message"]
                require(is_named, "every wait has a named cause", key, "is kept in silence")
            return
        is_held = any(self._holds(body, key) for body in holders or [self._store])
        require(is_held, "a revocation waits for nothing unrelated", key, states)

    def _require_waits_are_true(self):
        bodies = self._all("FGATuple")
        for name in (body["metadata"]["name"] for body in bodies if _is_ready(body)):
            waiting = [b for b in bodies if f"/{name} to take over" in ready_of(b)["message"]]
            require(not waiting, "every wait has a named cause", name, "is waited for in vain")

    def _holds(self, body, key):
        names = self._way.bounds.spellings(key) if self._has_renames else [key]
        is_covered = any(is_delegated(name, self._world.kubernetes.objects) for name in names)
        is_ours = body["metadata"]["name"] != GUEST or is_covered
        is_retained = is_covered and key in unpacked(
            body["status"].get("retained", {}).get(GUEST, {})
        )
        is_suspended = body["spec"].get("suspend") and not is_deleting(body) and is_ours
        return is_suspended or is_retained or "heldRevocations" in body["status"]

    def _require_ready_is_true(self, tuples):
        store = self._world.store
        for body in filter(_is_ready, self._all("FGATuple")):
            name = body["metadata"]["name"]
            own = (c for c in self.declared.claims if c.owner == name and c.expires > time.time())
            wrong = [c.key for c in own if self._stored.get(c.key, ABSENT) != c.limit]
            require(not wrong, "ready is true", name, "lacks", wrong)
        models = self._all("FGAModel")
        for body in filter(_is_ready, models):
            name, model_id = body["metadata"]["name"], body["status"]["modelId"]
            for dsl in [body["spec"]["dsl"]] if "dsl" in body["spec"] else self._ready_designs():
                require(self.design_of(model_id).dsl == dsl, "ready is true", name)
            # A module's edit leaves it Ready while its new ID is recorded, and then published.
            told = {model_id, ready_of(body)["message"].split()[1]}
            require(self._published.get(f"{name}-ids") in told, "ready is true", "unpublished")
        if models and all(map(_is_ready, models)):
            is_live = store.latest in [body["status"]["modelId"] for body in models]
            require(
                is_live or self._is_latest_disowned, "ready is true", "the latest model is nobody's"
            )
        if len(models) == 1 and all(map(_is_ready, models + self._all("FGATuple") + self._teams)):
            self._require_drains_follow(self.declared.models[0][1], tuples)

    def _ready_designs(self):
        return [design_text(body) for body in self._teams if _is_ready(body)]

    @property
    def _teams(self):
        return [body for body in self._all("FGAModule") if body["metadata"]["name"] != NEIGHBOUR]

    def _require_mistakes_stay_apart(self):
        """A neighbour's never shows on the others, and a sound neighbour is never turned down."""
        git, faults = self._world.git, ("ModelInvalid", "TestsFailed", "ModuleNotAllowed")
        if not git.is_modular or git.is_pruned or not git.has_models:
            return
        for body in (*self._all("FGAModel"), *self._all("FGAModule")):
            name, ready = body["metadata"]["name"], ready_of(body)
            is_sound = {"m": True, "design": git.models["m"].gate in ("", "Block")}
            is_sound[NEIGHBOUR] = git.neighbour in SOUND_NEIGHBOURS
            is_blamed = ready["reason"] in faults and is_sound.get(name)
            require(not is_blamed, "a team's mistake is that team's", name, ready["message"])

    def _require_drains_follow(self, live, tuples):
        """Pods on a model that was only renamed lose what leaves, and see new bans."""
        way, allowed = self._way, widths(live, tuples)
        if any("for pods on the former" in ready_of(b)["message"] for b in self._all("FGATuple")):
            return
        if self._foreign or not way.is_smooth or _reuses_a_name(way.bounds.designs):
            return
        for label, design, _ in self._asked():
            if replace(design, names=live.names) == live:
                answers = widths(design, self._stored).items()
                excess = [asked for asked, answer in answers if answer & ~allowed[asked]]
                require(not excess, "a drain follows later edits", label, excess)

    def unfinished(self):
        """What stands between the store and rest."""
        self.note_state()
        store = self._world.store
        bodies = [b for kind in ("FGAStore", "FGAModel", "FGATuple") for b in self._all(kind)]
        is_sound = self._world.git.neighbour in ("", *SOUND_NEIGHBOURS)
        bodies += self._all("FGAModule") if is_sound else self._teams
        left = [
            (body["kind"], body["metadata"]["name"], ready_of(body))
            for body in bodies
            if is_deleting(body)
            or body["status"].get("formerModels")
            or ("migration" in body["status"] and not self._world.application.migration)
            or ready_of(body)["reason"] not in ("Reconciled", "TupleConflict", "NotDelegated")
        ]
        left += self._world.git.manifests().keys() - self._world.kubernetes.objects.keys()
        left += self._world.application.unfinished()
        left += self._stored.items() ^ self.declared.tuples(time.time()).items()
        live = [body["status"].get("modelId") for body in self._all("FGAModel")]
        return left + ["the latest model"] * (
            store is None or not (store.latest in live or self._is_latest_disowned)
        )

    def at_the_end(self):
        require(not (left := self.unfinished()), "any order converges", left)

    # Helpers

    @property
    def _is_latest_disowned(self):
        """With its FGAStore, the record of whose it was has gone; and status says so."""
        named = [body["status"].get("newerModelId") for body in self._all("FGAModel")]
        plain = (i for i, schema in self._world.store.models.items() if not is_bridge(schema))
        return max(plain, default="") in named and any(c.is_pruned for c in self._world.commits)

    @property
    def _has_adopted_an_older(self):
        """The tuples then follow a model that is not going to be the latest."""
        ids = {b["metadata"]["name"]: b["status"].get("modelId") for b in self._all("FGAModel")}
        return None not in ids.values() and ids.get("canary", "~") < ids.get("m", "")

    @property
    def _has_renames(self):
        return len({frozenset(design.schema.allowed) for design in self._way.bounds.designs}) > 1

    def has_a_foreign_twin(self, key):
        """Then a migration may do to it what the application did to that. It copies any ban."""
        is_ban = any((type_of(key[2]), key[1]) in d.blocking for d in self._way.bounds.designs)
        twins = self._foreign | self._meddled | (self._recorded() if is_ban else set())
        return key not in self._recorded() and self._has_twin(key, twins)

    def _has_twin(self, key, keys):
        return any(_ids(other) == _ids(key) for other in keys)

    def _may_block(self, key, tuples):
        """A member blocks only if the team is banned, or is part of a team that is."""
        designs, kind = self._way.bounds.designs, (type_of(key[2]), key[1])
        if not any(kind in design.blocking for design in designs):
            return False
        if not any(key[2] == design.spell(team) for design in designs for team in TEAMS):
            return True
        uses = [other for other in {*tuples, *self._stored} if other[0].startswith(f"{key[2]}#")]
        return any(self._may_block(other, tuples) for other in uses)


def _is_ready(body):
    return ready_of(body)["reason"] == "Reconciled" and not is_deleting(body)


def _ids(key):
    return key[0].partition(":")[2].partition("#")[0], key[2].partition(":")[2]


def _reuses_a_name(designs):
    meanings = {meaning for design in designs for meaning, _ in design.names} - {"tenant"}
    meanings |= {"viewer", "editor", "cleared", "blocked", "pardoned"}
    pairs = {(meaning, design.name(meaning)) for design in designs for meaning in meanings}
    return len({name for _, name in pairs}) < len(pairs)


def _steady_rows(git):
    """Those that the store's own namespace declares for good, and nobody otherwise."""
    rows = [(name, row) for name, grants in git.files.items() for row in grants.rows]
    unsure = {row.text for _, row in rows if row.limit or row.expires}
    return {
        row.text
        for name, row in rows
        if name != GUEST and not (git.is_pruned or git.files[name].is_unreadable)
        if row.text not in unsure and git.design.schema.takes(git.design.key(row.text), None)
    }
