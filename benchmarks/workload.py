"""The resources and tuples that the benchmarks apply."""

import random
import uuid
from collections.abc import Sequence
from typing import Any

Json = dict[str, Any]

NAMESPACE = "default"

MODEL = "model\n  schema 1.1\ntype user\ntype doc\n  relations\n    define viewer: [user]\n"
MODEL_JSON = {
    "schema_version": "1.1",
    "type_definitions": [
        {"type": "user"},
        {
            "type": "doc",
            "relations": {"viewer": {"this": {}}},
            "metadata": {
                "relations": {"viewer": {"directly_related_user_types": [{"type": "user"}]}}
            },
        },
    ],
}


def random_tuples(count: int, seed: int) -> list[Json]:
    dice = random.Random(seed)

    def named(kind: str) -> str:
        return f"{kind}:{uuid.UUID(int=dice.getrandbits(128))}"

    return [
        {"user": named("user"), "relation": "viewer", "object": named("doc")} for _ in range(count)
    ]


def in_groups(tuples: Sequence[Json], size: int) -> list[Sequence[Json]]:
    return [tuples[start : start + size] for start in range(0, len(tuples), size)]


def as_csv(tuples: Sequence[Json]) -> str:
    header = "user_type,user_id,user_relation,relation,object_type,object_id"
    header += ",condition_name,condition_context\n"
    rows = (f"{t['user']},,{t['relation']},{t['object']},,\n".replace(":", ",") for t in tuples)
    return header + "".join(rows)


def resource(kind: str, name: str, store: str | None = None, **spec: Any) -> Json:
    reference = {"storeRef": {"name": store}} if store else {}
    return {
        "apiVersion": "fgaops.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": reference | spec,
    }


def inline_resources(tuples: Sequence[Json], size: int, store: str = "s") -> list[Json]:
    return [
        resource(
            "FGATuple", f"{store}-{n}", store, **(group[0] if size == 1 else {"tuples": group})
        )
        for n, group in enumerate(in_groups(tuples, size))
    ]


def file_resources(tuples: Sequence[Json], size: int, store: str = "s") -> list[Json]:
    resources = []
    for number, group in enumerate(in_groups(tuples, size)):
        name = f"{store}-{number}"
        metadata = {"name": name, "labels": {"fgaops.dev/watch": "true"}}
        data = {"t.csv": as_csv(group)}
        resources.append(
            {"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata, "data": data}
        )
        resources.append(
            resource("FGATuple", name, store, configMapRef={"name": name, "key": "t.csv"})
        )
    return resources
