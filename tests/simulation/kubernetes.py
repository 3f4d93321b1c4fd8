"""An API server in memory. `test_stand_ins.py` holds it to the real one."""

import itertools
import time

from tests.simulation.openfga import as_text

KINDS = ("FGAStore", "FGAModel", "FGATuple", "FGAModule", "FGAModelRevision", "ConfigMap", "Event")
_BY_PLURAL = {f"{kind.lower()}s": kind for kind in KINDS}
_WITH_STATUS = KINDS[:4]
_ITS_OWN = ("uid", "generation", "creationTimestamp", "deletionTimestamp", "resourceVersion")


def path_of(kind, namespace, name=""):
    root = "/apis/fgaops.dev/v1alpha1" if kind.startswith("FGA") else "/api/v1"
    return f"{root}/namespaces/{namespace}/{kind.lower()}s/{name}".rstrip("/")


def merged(base, patch):
    if not isinstance(patch, dict):
        return patch
    base = base if isinstance(base, dict) else {}
    both = base | {key: merged(base.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in both.items() if value is not None}


class Kubernetes:
    """No body is ever changed in place, so they can be handed out as they are."""

    def __init__(self):
        self.objects, self.events = {}, []
        self.on_change = lambda kind, body, is_gone: None
        self._versions = itertools.count(1)

    def all(self, kind):
        return [body for (its_kind, *_), body in self.objects.items() if its_kind == kind]

    def handle(self, method, path, body=None):
        namespace, plural, name, part = (*path.split("/namespaces/")[1].split("/"), "", "")[:4]
        if (kind := _BY_PLURAL[plural]) == "Event":
            self.events.append(body)
            return 201, merged(body, {"metadata": {"name": "event"}})
        if method == "POST":
            return self._create((kind, namespace, body["metadata"]["name"]), body)
        if (old := self.objects.get(place := (kind, namespace, name))) is None:
            return 404, {"message": "not found"}
        if method in ("GET", "DELETE"):
            return (200, old) if method == "GET" else self._delete(place, old, body or {})
        version = old["metadata"]["resourceVersion"]
        if body["metadata"].get("resourceVersion", version) != version:
            return 409, {"message": "the object has been modified"}
        if part == "status":
            return 200, self._save(place, old | {"status": body["status"]})
        new = merged(old, body) if method == "PATCH" else body
        own = {field: old["metadata"][field] for field in _ITS_OWN if field in old["metadata"]}
        if new.get("spec") != old.get("spec"):
            own["generation"] += 1
        status = {"status": old["status"]} if kind in _WITH_STATUS else {}
        return 200, self._save(place, new | status | {"metadata": new["metadata"] | own})

    def _create(self, place, body):
        if place in self.objects:
            return 409, {"message": "already exists"}
        own = {"uid": f"uid-{next(self._versions)}-", "generation": 1}
        own["creationTimestamp"] = as_text(int(time.time()))
        status = {"status": {"observedGeneration": -1}} if place[0] in _WITH_STATUS else {}
        return 201, self._save(place, body | status | {"metadata": body["metadata"] | own})

    def _delete(self, place, old, options):
        metadata = old["metadata"]
        if options.get("preconditions", metadata)["uid"] != metadata["uid"]:
            return 409, {"message": "it has another UID"}
        if "deletionTimestamp" in metadata:
            return 200, old
        mark = {"deletionTimestamp": as_text(time.time()), "generation": metadata["generation"] + 1}
        return 200, self._save(place, old | {"metadata": metadata | mark})

    def _save(self, place, body):
        if body == self.objects.get(place):
            return body
        metadata = body["metadata"] | {"resourceVersion": str(next(self._versions))}
        body = self.objects[place] = body | {"metadata": metadata}
        if is_gone := "deletionTimestamp" in metadata and not metadata.get("finalizers"):
            del self.objects[place]
        self.on_change(place[0], body, is_gone)
        return body
