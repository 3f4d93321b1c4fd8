"""An OpenFGA in memory. `test_stand_ins.py` holds it to the real one."""

import itertools
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime

from tests.simulation.answers import ASKERS, Answers, Schema


class RefusalError(Exception):
    def __init__(self, status, code, message=""):
        self.reply = status, {"code": code, "message": message or code}


def key_of(fields):
    return fields["user"], fields["relation"], fields["object"]


def limit_of(fields):
    return fields["condition"]["context"]["max"] if fields.get("condition") else None


def as_json(key, limit=None):
    fields = dict(zip(("user", "relation", "object"), key, strict=True))
    return fields | ({"condition": {"name": "limit", "context": {"max": limit}}} if limit else {})


def as_text(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat().replace("+00:00", "Z")


@dataclass
class Store:
    id: str
    name: str
    is_deleted: bool = False
    models: dict = field(default_factory=dict)
    tuples: dict = field(default_factory=dict)
    written_at: dict = field(default_factory=dict)
    changes: list = field(default_factory=list)

    @property
    def latest(self):
        return max(self.models, default=None)

    def model(self, model_id):
        if (model_id or self.latest) not in self.models:
            raise RefusalError(400, "authorization_model_not_found")
        return self.models[model_id or self.latest]

    def note(self, key, limit, operation):
        self.written_at[key] = time.time()
        change = {"tuple_key": as_json(key, limit), "operation": f"TUPLE_OPERATION_{operation}"}
        self.changes.append((time.time(), change | {"timestamp": as_text(time.time())}))


class OpenFGA:
    def __init__(self, write_limit):
        self.stores, self.write_limit = {}, write_limit
        self._ids = (f"01{number:024}" for number in itertools.count(1))

    def handle(self, method, path, fields):
        """Returns the status and the body. `fields` are the body of a POST, else the query."""
        store_id, route, model_id = (*path.split("/")[2:], "", "", "")[:3]
        name = f"_{method}_{route.replace('-', '_') or ('store' if store_id else 'stores')}"
        try:
            answer = getattr(self, name.lower())(self.stores.get(store_id), model_id or fields)
        except RefusalError as refusal:
            return refusal.reply
        return answer if isinstance(answer, tuple) else (200, answer)

    def _post_stores(self, _, fields):
        store = Store(next(self._ids), fields["name"])
        self.stores[store.id] = store
        return 201, {"id": store.id, "name": store.name}

    def _get_stores(self, _, fields):
        found = (s for s in self.stores.values() if s.name == fields["name"] and not s.is_deleted)
        return {"stores": [{"id": store.id, "name": store.name} for store in found]}

    def _get_store(self, store, _):
        if store.is_deleted:
            raise RefusalError(404, "store_id_not_found")
        return {"id": store.id, "name": store.name}

    def _delete_store(self, store, _):
        store.is_deleted = True
        return 204, {}

    def _post_authorization_models(self, store, document):
        store.models[model_id := next(self._ids)] = Schema(document)
        return 201, {"authorization_model_id": model_id}

    def _get_authorization_models(self, store, asked):
        if isinstance(asked, str):
            return {"authorization_model": store.model(asked).document | {"id": asked}}
        page, token = _page(sorted(store.models, reverse=True), asked)
        models = [store.models[model_id].document | {"id": model_id} for model_id in page]
        return {"authorization_models": models, "continuation_token": token}

    def _post_write(self, store, fields):
        writes, deletes = (fields.get(p, {}).get("tuple_keys", []) for p in ("writes", "deletes"))
        model = store.model(fields.get("authorization_model_id"))
        granted = {key_of(entry): limit_of(entry) for entry in writes}
        if not all(itertools.starmap(model.takes, granted.items())):
            raise RefusalError(400, "validation_error")
        if len({*granted, *map(key_of, deletes)}) < len(writes + deletes):
            raise RefusalError(400, "cannot_allow_duplicate_tuples_in_one_request")
        if len(writes + deletes) > self.write_limit:
            words = f"write operations exceeds the allowed limit of {self.write_limit}"
            raise RefusalError(400, "exceeded_entity_limit", words)
        if any(store.tuples.get(key, limit) != limit for key, limit in granted.items()):
            raise RefusalError(409, "Aborted", "already exists with a different condition")
        for key in map(key_of, deletes):
            if key in store.tuples:
                del store.tuples[key]
                store.note(key, None, "DELETE")
        for key, limit in granted.items():
            if key not in store.tuples:
                store.tuples[key] = limit
                store.note(key, limit, "WRITE")
        return {}

    def _post_read(self, store, fields):
        where = fields.get("tuple_key") or {}
        page, token = _page([key for key in store.tuples if _matches(key, **where)], fields)
        rows = [
            {"key": as_json(key, store.tuples[key]), "timestamp": as_text(store.written_at[key])}
            for key in page
        ]
        return {"tuples": rows, "continuation_token": token}

    def _get_changes(self, store, fields):
        token, since = fields.get("continuation_token", ""), fields.get("start_time")
        earliest = datetime.fromisoformat(since).timestamp() if since else 0
        start = int(token or sum(moment < earliest for moment, _ in store.changes))
        page = [change for _, change in store.changes[start : start + fields["page_size"]]]
        return {"changes": page, "continuation_token": str(start + len(page)) if page else token}

    def _post_check(self, store, fields):
        user, relation, target = key_of(fields["tuple_key"])
        answers = Answers(store.model(fields["authorization_model_id"]), store.tuples)
        asker = ASKERS.index((user, (fields.get("context") or {}).get("used", 0)))
        return {"allowed": bool(answers.of(target, relation) >> asker & 1)}


def _matches(key, **where):
    user, relation, target = key
    wanted = where.get("object", target)
    return (
        where.get("user", user) == user
        and where.get("relation", relation) == relation
        and (target.startswith(wanted) if wanted.endswith(":") else target == wanted)
    )


def _page(items, fields):
    start = int(fields.get("continuation_token") or 0)
    end = start + fields.get("page_size", 50)
    return items[start:end], str(end) if end < len(items) else ""
