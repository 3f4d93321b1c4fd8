"""What the cluster declares at one moment, read from its objects with no code of fgaops."""

import base64
import json
import math
import zlib
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from tests.simulation.git import BROKEN, FUTURE, GUEST, HOME, design_text
from tests.simulation.openfga import key_of, limit_of


class Claim(NamedTuple):
    key: tuple
    limit: int | None
    expires: float
    owner: str
    """The FGATuple's name; empty for a tuple that nobody answers for."""


class Declared(NamedTuple):
    models: tuple
    """Each FGAModel's name, its design, and whether its text is broken."""
    claims: tuple
    """The oldest FGATuple's first."""
    unread: tuple
    """What a file that cannot be read has left in the store. Nobody knows how it spells them."""

    def tuples(self, now):
        live = (claim for claim in reversed(self.claims) if claim.expires > now)
        return {claim.key: claim.limit for claim in live}


def is_deleting(body):
    return "deletionTimestamp" in body["metadata"]


def ready_of(body):
    if body["status"]["observedGeneration"] != body["metadata"]["generation"]:
        return {"reason": "", "message": ""}
    return body["status"]["conditions"][0]


def inventory_of(body):
    return unpacked(body["status"].get("inventory", {}))


def unpacked(inventory):
    return frozenset({*_tuples(inventory.get("applied")), *_tuples(inventory.get("pending"))})


def applied_of(body):
    return _tuples(body["status"].get("inventory", {}).get("applied"))


@lru_cache(maxsize=1024)
def _tuples(blob):
    lines = zlib.decompress(base64.b64decode(blob)).decode().split("\n") if blob else ()
    rows = (line.split("\t") for line in lines)
    return {tuple(row[2::-1]): json.loads(row[4])["max"] if row[3:] else None for row in rows}


def rows_of(body, objects):
    """None if its file cannot be read."""
    if "tuples" in body["spec"]:
        return body["spec"]["tuples"]
    text = objects.get(("ConfigMap", HOME, "file"), {}).get("data", {}).get("t.json", "[")
    return None if text == "[" else json.loads(text.replace("expires_at", "expiresAt"))


def expiry_of(row):
    return datetime.fromisoformat(row["expiresAt"]).timestamp() if "expiresAt" in row else math.inf


def is_delegated(key, objects):
    store = objects.get(("FGAStore", HOME, "s"))
    delegations = store["spec"]["delegations"] if store and not is_deleting(store) else ()
    return any(key[2] in delegation["objects"] for delegation in delegations)


def read_declared(kubernetes, designs, stored, foreign, design_of):
    """`foreign` are the stored tuples that are no FGATuple's to revoke."""
    objects, claims, guarded, unread = kubernetes.objects, [], set(), []
    for body in sorted(kubernetes.all("FGATuple"), key=_age):
        spec, name, rows = body["spec"], body["metadata"]["name"], rows_of(body, objects)
        if is_deleting(body) and spec["deletionPolicy"] == "Delete":
            continue
        if is_deleting(body) or rows is None:  # what it has written stays
            held = sorted(inventory_of(body) & stored.keys())
            own = [Claim(key, stored[key], math.inf, name) for key in held]
            unread += held if rows is None else ()
        else:
            own = [Claim(key_of(row), limit_of(row), expiry_of(row), name) for row in rows]
            has_typo = any(row["relation"] == "blokced" for row in rows)
            is_sound = not (spec["suspend"] or has_typo or FUTURE in spec)
            for entry in spec.get("exclusive", ()) if is_sound else ():
                guarded.add((entry["relation"], entry["object"], name))
        claims += (claim for claim in own if name != GUEST or is_delegated(claim.key, objects))
    for store in kubernetes.all("FGAStore"):
        for key in sorted(unpacked(store["status"].get("retained", {}).get(GUEST, {}))):
            if key in stored and is_delegated(key, objects):
                claims.append(Claim(key, stored[key], math.inf, GUEST))
    for key in sorted(foreign & stored.keys()):
        guards = (name for *pair, name in guarded if tuple(pair) == key[1:])
        if not any(name != GUEST or is_delegated(key, objects) for name in guards):
            claims.append(Claim(key, stored[key], math.inf, ""))
    return Declared(tuple(_models(kubernetes, designs, design_of)), tuple(claims), tuple(unread))


def _models(kubernetes, designs, design_of):
    for body in kubernetes.all("FGAModel"):
        name, spec = body["metadata"]["name"], body["spec"]
        module = "modules" in spec and kubernetes.objects.get(("FGAModule", GUEST, "design"))
        if (dsl := design_text(module) if module else spec.get("dsl")) is None:
            continue
        is_broken = dsl.endswith(BROKEN)
        yield name, designs[dsl.removesuffix(BROKEN), "blocks" in spec], is_broken
        is_unread = module and (is_broken or module["spec"]["suspend"] or FUTURE in module["spec"])
        if is_unread and "modelId" in body["status"]:  # its last good text stands
            yield name, design_of(body["status"]["modelId"]), False


def _age(body):
    return tuple(body["metadata"][field] for field in ("creationTimestamp", "namespace", "name"))
