"""Who waits for whom at the compiler's one thread."""

import asyncio
from functools import partial
from unittest.mock import Mock

from fgaops.cluster.cache import Cache
from fgaops.reconcile.binding import Binding
from fgaops.reconcile.fairness import Lanes
from fgaops.reconcile.models.draft import Draft
from fgaops.reconcile.models.gates import Gates
from fgaops.resources.names import Kind
from fgaops.resources.resource import Resource


def ready_model(name, generation):
    types = "".join(f"type {name}_{number}\n" for number in range(500))
    body = {
        "metadata": {"namespace": "team", "name": name, "uid": name, "generation": generation},
        "spec": {"storeRef": {"name": name}, "dsl": f"model\n schema 1.1\n{types}"},
        "status": {"observedGeneration": 1, "conditions": [{"type": "Ready", "status": "True"}]},
    }
    return Resource.of(Kind.MODEL, body)


def test_after_a_restart_an_edited_model_does_not_wait_for_the_unchanged_ones():
    models = [*(ready_model(f"same{n}", 1) for n in range(5)), ready_model("edited", 2)]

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
