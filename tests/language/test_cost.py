import random

import pytest

from fgaops.language.compiler import compile_dsl
from fgaops.language.cost import path_steps, refuse_costly
from fgaops.language.source import Source, SourceError
from tests.costly_models import PREAMBLE, chain, doc, ladder, layers
from tests.large_models import Platform


def compiled(*types):
    return compile_dsl(Source.of("m.fga", PREAMBLE + "".join(types)))


@pytest.mark.parametrize("seed", range(10))
def test_the_steps_are_those_of_a_walk(seed):
    dice = random.Random(seed)
    named = {f"r{n}": [f"r{m}" for m in range(n) if dice.random() < 0.4] for n in range(9)}
    rules = {name: " or ".join(["[user]", *others]) for name, others in named.items()}

    def walk(name, length):
        return length + sum(walk(other, length + 1) for other in named[name])

    steps = path_steps(compiled(doc(rules)).model.types["doc"])
    assert steps == {name: walk(name, 1) for name in named}


@pytest.mark.parametrize(("shape", "most"), [(chain, 842), (layers, 20)])
def test_the_limit_is_where_the_manual_says(shape, most):
    refuse_costly(compiled(doc(shape(most))))
    with pytest.raises(SourceError, match="too long to validate") as raised:
        refuse_costly(compiled(doc(shape(most + 1))))
    assert raised.value.mistakes[0].line in (6, 7)


@pytest.mark.parametrize(
    "types",
    [
        [doc(layers(20), name) for name in ("doc", "folder")],
        [doc(layers(30) | {"y": "z", "z": "y"})],
        [doc(layers(30) | {"z": "misspelt"})],
        [ladder(40, "or", "[t40#a]")],
        [ladder(40, "but not")],
    ],
    ids=[
        "spread over types",
        "beside a loop",
        "beside a misspelt name",
        "with no way in",
        "in bans",
    ],
)
def test_the_cost_cannot_be_hidden(types):
    with pytest.raises(SourceError, match="too long to validate"):
        refuse_costly(compiled(*types))


def test_the_limit_across_types_is_where_the_manual_says():
    refuse_costly(compiled(ladder(12)))
    with pytest.raises(SourceError, match=r"t\d#[ab] is defined through so many"):
        refuse_costly(compiled(ladder(13)))


def test_what_the_server_finds_at_once_is_not_refused():
    refuse_costly(compiled(ladder(90, "or")))
    refuse_costly(compile_dsl(Source.of("m.fga", Platform(1, leaves=90).dsl)))
