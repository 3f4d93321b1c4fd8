"""Plays a history: the servers, the operator, and the people around them."""

import asyncio
import logging
import math
import random
import time
from contextlib import suppress

from tests.simulation import clock, git, steps
from tests.simulation.application import ROWS, Application, is_ours
from tests.simulation.bounds import ABSENT
from tests.simulation.declared import is_deleting, ready_of
from tests.simulation.kubernetes import Kubernetes, path_of
from tests.simulation.openfga import OpenFGA, as_json
from tests.simulation.process import LATENCY, SLOW_SECONDS, Process
from tests.simulation.promises import Judge
from tests.simulation.record import BrokenPromiseError
from tests.simulation.scratch import comparing_with_scratch

_WATCHED = {"fgaops.dev/watch": "true"}


def play(history, kind_of_world=None):
    """Raises BrokenPromiseError."""
    world, logger = (kind_of_world or World)(history), logging.getLogger("fgaops")
    logger.addHandler(errors := _Errors(world))
    logger.propagate = False
    try:
        with comparing_with_scratch(world.fail):
            clock.run(world.run())
    finally:
        logger.removeHandler(errors)
        logger.propagate = True
    return world


def _without_pods(tuples):
    return {key: limit for key, limit in tuples.items() if not is_ours(key)}


class _Errors(logging.Handler):
    def __init__(self, world):
        super().__init__()
        self._world = world

    def emit(self, record):
        self._world.note(f"log: {record.getMessage()}")
        if record.exc_info:
            self._world.fail(BrokenPromiseError("no crash", self.format(record)))


class World:
    def __init__(self, history):
        self.history, self.commits = history, [git.Git({"m": git.Source(history.design)})]
        self.kubernetes, self.openfga = Kubernetes(), OpenFGA(history.write_limit)
        self.kubernetes.on_change = self._on_change
        self.judge, self.application, self.process = Judge(self), Application(self), None
        self.exchanges, self.trace, self.faults = [], [], {}
        self.upset_at = self.written_at = 0
        self._others = None, {}
        self._applied, self._failure, self._awaited, self._news = {}, None, None, []

    @property
    def git(self):
        return self.commits[-1]

    @property
    def store(self):
        return next((s for s in self.openfga.stores.values() if s.name == "home/s"), None)

    @property
    def others(self):
        """The stored tuples, but for those of the application's pods."""
        if (store := self.store) is None:
            return {}
        if self._others[0] != (version := (store.id, len(store.changes))):
            self._others = version, _without_pods(store.tuples)
        return self._others[1]

    def note(self, text):
        self.trace.append(f"{time.monotonic() - 1000:8.3f}  {text}")

    def fail(self, failure):
        if self._failure is None:
            self._failure = failure
            failure.add_note("\n".join(self.trace[-70:]))

    async def run(self):
        self.process = Process(self)
        self.judge.note_state()
        try:
            start = steps.Commit(self.history.start), steps.Wait(5), *self.history.rows
            for step in (*start, *self.history.steps):
                self.note(f"== {step}")
                await getattr(self, f"_{type(step).__name__.lower()}")(*step)
                self._check(self.judge.after_step)
                self._check(self._judge_the_application)
                if self._failure:
                    raise self._failure
            await self._finish()
        finally:
            await self.process.kill()
        if self._failure:
            raise self._failure

    async def _finish(self):
        self.note("== the cure")
        self.faults.clear()
        self.commits.append(git.cured(self.git))
        for _ in range(30):
            await self._sync()
            await self._wait(12)
            self._check(self._judge_the_application)
            for body in self.kubernetes.all("FGAModel"):
                self._do_as_told(body["metadata"]["name"], ready_of(body)["message"])
            for body in self.kubernetes.all("FGAModule"):
                self._do_as_told("m", ready_of(body)["message"])
            if self._failure or not self.judge.unfinished():
                break
        self._check(self.judge.at_the_end)
        written_at, now = self.written_at, time.time()
        expires = any(now - 3 < claim.expires < now + 5 for claim in self.judge.declared.claims)
        await self._kill(0)
        await asyncio.sleep(4)
        if self.written_at != written_at and not expires:
            self.fail(BrokenPromiseError("no change, no write", "a restart wrote something"))

    def _do_as_told(self, name, message):
        if "spec.renames[" in message:
            self.commits.append(self.git.with_model(name, renames=()))
        elif "cannot merge or split" in message:
            self.commits.append(self.git.with_model(name, migrates=False))
        elif "earlier migration, which is Mirroring" in message and len(self.git.models) > 1:
            self.commits.append(git.Canary(exists=False)(self.git))

    def _judge_the_application(self):
        self.application.after_step(self.judge.is_calm(8))

    # The steps

    async def _commit(self, edits, gap, order):
        state = self.git
        for edit in edits:
            state = edit(state)
        self.commits.append(state)
        await self._sync(gap, order)

    async def _revert(self, commits, gap, order):
        self.commits.append(self.commits[max(1, len(self.commits) - 1 - commits)])
        await self._sync(gap, order)

    async def _wait(self, seconds):
        await asyncio.sleep(seconds)
        for task in self.process.tasks:
            if task.done():
                task.result()

    async def _until(self, call):
        self._awaited = call, asyncio.Event()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._awaited[1].wait(), 12)

    async def _fail(self, call, how, times):
        self.faults[call] = [how] * times

    async def _flaky(self, seed):
        dice = random.Random(seed)
        for call in ("tuple write", "tuple status"):
            self.faults[call] = dice.choices([None, "lost", "failed"], [4, 1, 1], k=12)

    async def _kill(self, down_for):
        await self.process.kill()
        await asyncio.sleep(down_for + 2 * LATENCY)
        self._news.clear()
        self.process, self.upset_at = Process(self), time.monotonic()
        self.judge.note_restart()
        self.application.note_doubt()

    async def _meddle(self, which):
        store = self.store
        if isinstance(which, int) and (stored := self.others):
            key = sorted(stored)[which % len(stored)]
            body = {"deletes": {"tuple_keys": [as_json(key)], "on_missing": "ignore"}}
        elif isinstance(which, str) and store and store.models:
            key = tuple(self.git.design.spell(which).split())
            body = {"writes": {"tuple_keys": [as_json(key)], "on_duplicate": "ignore"}}
        else:
            return
        self._upset(3)  # until the feed has been read
        before = dict(self.others)
        self.to_openfga("POST", f"/stores/{store.id}/write", body, is_operator=False)
        if self.others != before:
            self.judge.note_meddling(key, before)

    async def _pod(self, row, writes, on, limit):
        if (model_id := self.judge.model_of_a_pod(on)) is None:
            return
        store = self.store
        key = (self.git.design if on == "latest" else self.judge.design_of(model_id)).key(ROWS[row])
        stored = store.tuples.get(key, ABSENT)
        if not store.models[model_id].takes(key, limit) or stored == (limit if writes else ABSENT):
            return
        parts = [("deletes", as_json(key), ABSENT)] * (stored is not ABSENT)
        for part, entry, value in parts + [("writes", as_json(key, limit), limit)] * writes:
            body = {"authorization_model_id": model_id, part: {"tuple_keys": [entry]}}
            self.to_openfga("POST", f"/stores/{store.id}/write", body, is_operator=False)
            self.note(f"POD {part} {' '.join(key)}")
            self.application.note_change(key, value)

    async def _approve(self):
        for store in self.kubernetes.all("FGAStore"):
            if held := store["status"].get("heldRevocations"):
                note = {"fgaops.dev/approveRevocations": held["digest"]}
                self._patch(("FGAStore", git.HOME, "s"), {"metadata": {"annotations": note}})
                self.judge.note_approval(held)

    async def _takeback(self):
        for place, body in list(self.kubernetes.objects.items()):
            if place[0] == "FGATuple" and is_deleting(body):
                self._patch(place, {"metadata": {}, "spec": {"deletionPolicy": "Retain"}})

    # GitOps

    async def _sync(self, gap=0, order=0):
        wanted, objects = self.git.manifests(), self.kubernetes.objects
        places = [place for place in self._applied if place not in wanted]
        places += [p for p in wanted if wanted[p] != self._applied.get(p) or p not in objects]
        if order:
            random.Random(order).shuffle(places)
        self.judge.note_commit(gap * (len(places) - 1))
        for number, place in enumerate(places):
            if number and gap:
                self.judge.note_state()
                await asyncio.sleep(gap)
            self._apply(place, wanted.get(place))
        self.judge.note_state()

    def _apply(self, place, fields):
        self._upset()
        old = self.kubernetes.objects.get(place)
        self._applied[place] = fields
        self.note(f"{'apply' if fields else 'delete'} {place[0]} {place[2]}")
        if fields is None:
            del self._applied[place]
            self._delete(place)
        elif old:
            # What is being deleted must go before it can come back.
            self.judge.note_commit(math.inf if is_deleting(old) else 0)
            self.to_kubernetes("PUT", path_of(*place), old | fields, is_operator=False)
        else:
            labels = {"labels": _WATCHED} if place[0] == "ConfigMap" else {}
            body = {"apiVersion": "v1" if labels else "fgaops.dev/v1alpha1", "kind": place[0]}
            body |= {"metadata": {"namespace": place[1], "name": place[2], **labels}, **fields}
            self.to_kubernetes("POST", path_of(*place[:2]), body, is_operator=False)

    def _patch(self, place, patch):
        self._upset()
        self.to_kubernetes("PATCH", path_of(*place), patch, is_operator=False)
        self.judge.note_state()

    def _delete(self, place):
        self.to_kubernetes("DELETE", path_of(*place), None, is_operator=False)
        self._collect_garbage()

    def _collect_garbage(self):
        uids = {body["metadata"]["uid"] for body in self.kubernetes.all("FGAModel")}
        for place, body in list(self.kubernetes.objects.items()):
            if any(o["uid"] not in uids for o in body["metadata"].get("ownerReferences", ())):
                self.to_kubernetes("DELETE", path_of(*place), None, is_operator=False)

    # The lines

    def fault_for(self, call):
        if self.faults.get(call):
            self._upset(10 + SLOW_SECONDS * (self.faults[call][-1] in ("slow", "hung")))  # back-off
            self.note(f"{call}: {self.faults[call][-1]}")
            if call in ("tuple write", "read"):
                self.application.note_doubt()
            return self.faults[call].pop()
        return None

    def arrive(self, call, send):
        if self._awaited and self._awaited[0] == call:
            self._awaited[1].set()
        return send()

    def to_kubernetes(self, method, path, body, is_operator=True):
        was = self.kubernetes.handle("GET", path)[1].get("status", {}) if "/status" in path else {}
        reply, now = self.kubernetes.handle(method, path, body), (body or {}).get("status", {})
        if "/events" in path:
            self.judge.note_event(body)
            return reply
        self.exchanges.append(("kubernetes", method, path, body, reply))
        if is_operator and method != "GET":
            self.written_at = time.monotonic()
            ready = now.get("conditions", [{}])[0]
            words = f"{ready.get('reason', '')} {ready.get('message', '')}"
            changed = {k for k in {*was, *now} if was.get(k) != now.get(k)} - {"conditions"}
            words += f" {sorted(changed)}" if "/status" in path else ""
            self.note(f"{method} {path.split('/namespaces/')[1]} {reply[0]} {words}")
            if method == "POST":
                asyncio.get_running_loop().call_later(0.05, self._collect_garbage)
            self._check(self.judge.after_kubernetes)
        return reply

    def to_openfga(self, method, path, fields, is_operator=True):
        store = self.store
        before = dict(store.tuples) if store else {}
        reply = self.openfga.handle(method, path, fields)
        self.exchanges.append(("openfga", method, path, fields, reply))
        is_write = method == "POST" and path.endswith(("/write", "-models"))
        if is_operator and is_write and store and store.id in path:
            self.written_at, after = time.monotonic(), store.tuples
            lines = [f"-{' '.join(key)}" for key in before.keys() - after.keys()]
            lines += [f"+{' '.join(k)} {after[k] or ''}" for k in after.keys() - before.keys()]
            self.note(f"OPENFGA {reply[0]} {reply[1] or ''} {', '.join(sorted(lines))}")
            others = _without_pods(before)
            for key, _ in others.items() ^ self.others.items():
                if self.application.move_of(key) and self.judge.has_a_foreign_twin(key):
                    self.judge.note_migrated(key, others)
            self._check(lambda: self.judge.after_write(others))
            self._check(lambda: self.application.after_write(before))
        return reply

    def _on_change(self, kind, body, is_gone):
        self.judge.note_object(kind, body, is_gone)
        self._check(lambda: self.application.note_object(kind, body, is_gone))
        if not self._news:
            asyncio.get_running_loop().call_later(LATENCY / 2, self._deliver)
        self._news.append((kind, body, is_gone))

    def _deliver(self):
        news, self._news = self._news, []
        for item in () if self.process.is_dead else news:
            self.process.watch(*item)

    def _upset(self, seconds=0):
        self.upset_at = max(self.upset_at, time.monotonic() + seconds)

    def _check(self, promise):
        try:
            promise()
        except Exception as failure:
            self.fail(failure)
