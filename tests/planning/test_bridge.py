"""A bridge between two random models, judged by the server."""

import random

from fgaops.language.bridge import bridge
from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source
from tests.planning.rig import new_store
from tests.random_models import RELATIONS, World


def renamed(text):
    for name in (*RELATIONS, "can_view"):
        text = text.replace(f" {name}", f" new_{name}").replace(f"({name}", f"(new_{name}")
    return text


def test_a_bridge_takes_the_new_tuples_and_answers_as_the_old_model(openfga, planning_seed):
    dice = random.Random(planning_seed)
    old, new = World(dice), World(dice)
    new_dsl = renamed(new.dsl).replace("new_can_view: ", "new_can_view: [user] and (")
    new_dsl = "".join(
        f"{line})\n" if "can_view" in line else f"{line}\n" for line in new_dsl.splitlines()
    )
    store = new_store(openfga, old.dsl, old.edited(set()))
    before = openfga.allowed(store, old.questions)

    models = (compile_dsl(Source("m", dsl)).model for dsl in (old.dsl, new_dsl))
    openfga.post(f"/stores/{store}/authorization-models", bridge(*models).json)
    direct = list(map(renamed, old.questions))
    arriving = [item for item in map(renamed, new.edited(set())) if " new_" in item]
    openfga.write(store, *arriving, *direct)
    assert openfga.allowed(store, old.questions) == before
    assert openfga.allowed(store, direct) == set()  # the new rule asks for more than the tuple
