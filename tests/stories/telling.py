"""Plays a few steps under the judge, and tells them: a line for each change, with its second."""

import re
import textwrap
import time
from typing import NamedTuple

from tests.simulation.declared import ready_of
from tests.simulation.designs import Design
from tests.simulation.git import Add
from tests.simulation.steps import Commit, History
from tests.simulation.world import World, play

VIEWER, EDITOR = "user:eve viewer doc:1", "user:eve editor doc:1"
BLOCKED, CLEARED = "user:eve blocked doc:1", "user:eve cleared doc:1"
PARDONED, PUBLIC = "user:eve pardoned doc:1", "user:* viewer doc:1"
ANNE, PARENT, MEMBER = "user:anne viewer doc:1", "folder:1 parent doc:1", "user:eve member team:a"
TYPO = "user:eve blokced doc:2"
_START = 1005
_ROUTINE = re.compile(
    r"\d+ tuples? in the store|model \w+ is live|part of FGAModel \S+|bound to store \w+"
)
_ADVICE = re.compile(r"\. (Revert it|Its status).*")
_TOLD_EVENTS = ("UnsafeOrder", "UndeclaredRemoved")


class Look(NamedTuple):
    """Tells what each resource reports, unless it is simply Ready. A story ends with one."""

    fields: tuple = ()
    """More of status to tell."""
    with_advice: bool = False


def commit(*edits, gap=0, order=0):
    return Commit(edits, gap, order)


def story(start, *steps, write_limit=100, rows=(), **design):
    """A text in `start` is a tuple of the FGATuple `a`."""
    start = [Add("a", item) if isinstance(item, str) else item for item in start]
    return play(History(Design(**design), start, steps, write_limit, rows), _Teller).lines


class _Teller(World):
    def __init__(self, history):
        super().__init__(history)
        self.lines = []

    async def _finish(self):
        if not isinstance(self.history.steps[-1], Look):
            await self._look(*Look())

    async def _look(self, fields, with_advice):
        for (kind, _, name), body in sorted(self.kubernetes.objects.items()):
            if kind in ("FGAStore", "FGAModel", "FGAModule", "FGATuple"):
                ready, status = ready_of(body), body["status"]
                if not _ROUTINE.fullmatch(ready["message"]):
                    message = ready["message"] if with_advice else _ADVICE.sub("", ready["message"])
                    self._tell(f"{name}: {ready['reason']}: {message}")
                for field in filter(status.get, fields):
                    self._tell(f"{name}.{field}: {status[field]}")

    def to_openfga(self, method, path, fields, is_operator=True):
        store = self.store
        before, latest = (dict(store.tuples), store.latest) if store else ({}, None)
        reply = super().to_openfga(method, path, fields, is_operator)
        if store and is_operator and store.latest != latest:
            is_bridge = any(name == "fgaops_bridge" for _, name in store.model("").rules)
            self._tell(f"{'bridge' if is_bridge else 'model'} {store.latest}")
        elif store and is_operator and store.tuples != before:
            gone = (f"-{' '.join(key)}" for key in sorted(before.keys() - store.tuples.keys()))
            new = (
                f"+{' '.join(key)}" + f" with {limit}" * bool(limit)
                for key, limit in sorted(store.tuples.items())
                if key not in before
            )
            self._tell(", ".join([*gone, *new]))
        return reply

    def to_kubernetes(self, method, path, body, is_operator=True):
        if body and "FGA_MODEL_ID" in body.get("data", ()):
            self._tell(f"publish {body['data']['FGA_MODEL_ID']}")
        elif body and body.get("reason") in _TOLD_EVENTS:
            self._tell(f"Event {body['reason']}: {body['message']}")
        return super().to_kubernetes(method, path, body, is_operator)

    def _tell(self, text):
        if (second := time.monotonic() - _START) >= 0:
            self.lines += wrapped(re.sub(r"\b010{20,}", "#", f"{int(second)} {text}"))


def wrapped(text):
    line = text.replace("\n", " | ")
    return textwrap.wrap(line, 84, subsequent_indent="   ", break_on_hyphens=False)
