"""Who waits for whom at the compiler's one thread."""

import asyncio
from functools import partial
from unittest.mock import Mock

import pytest

from fgaops.cluster.cache import Cache
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.fairness import Lanes
from fgaops.reconcile.models.draft import Draft
from fgaops.reconcile.models.gates import Gates
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource


def ready_model(name, generation, has_modules):
    types = "".join(f"type {name}_{number}\n" for number in range(500))
    text = {"dsl": f"model\n schema 1.1\n{types}"}
    if has_modules:
        text = {"modules": [{"file": "a.fga", "dsl": f"module a\n{types}"}]}
        text["allowedModules"] = [{"namespace": "team", "types": ["wiki"]}]
    body = {
        "metadata": {"namespace": "team", "name": name, "uid": name, "generation": generation},
        "spec": {"storeRef": {"name": name}, **text},
        "status": {"observedGeneration": 1, "conditions": [{"type": "Ready", "status": "True"}]},
    }
    return Resource.of(Kind.MODEL, body)


@pytest.mark.parametrize("has_modules", [False, True])
def test_after_a_restart_an_edited_model_does_not_wait_for_the_unchanged_ones(has_modules):
    models = [ready_model(f"same{n}", 1, has_modules) for n in range(5)]
    models.append(ready_model("edited", 2, has_modules))

    async def order_of_compiling():
        context, done = Mock(cache=Cache(), lanes=Lanes()), asyncio.Queue()
        drafts = [
            Draft(context, Gates(context, Mock(), Mock(), partial(done.put_nowait, m.ref.name)), m)
            for m in models
        ]
        for draft in drafts:
            await draft.review(Binding(), None, 0)
        return [await asyncio.wait_for(done.get(), 30) for _ in drafts]

    assert asyncio.run(order_of_compiling()).index("edited") <= 1
