"""Which tuples grant, and which block."""

import random

import pytest

from fgaops.language.compiler import compile_dsl
from fgaops.language.rules import Rules
from fgaops.language.source import Source
from fgaops.language.terms import Effect, Form
from fgaops.language.tuples import Key
from tests.language.test_compiler import random_model

GRANT, BLOCK, BOTH = Effect.GRANT, Effect.BLOCK, Effect.BOTH
HEAD = """\
model
 schema 1.1
type user
type team
 relations
  define member: [user, team#member]
type folder
 relations
  define parent: [folder]
  define banned: [user] or banned from parent
type doc
 relations
  define parent: [folder]
  define viewer: [user]
  define pardoned: [user]
"""


@pytest.mark.parametrize(
    ("lines", "spelled", "effect"),
    [
        (["b: [user]", "can: viewer but not b"], "user:a b doc:1", BLOCK),
        (["b: [user]", "can: viewer but not b"], "user:a viewer doc:1", GRANT),
        (["b: [user]", "can: viewer but not (b but not pardoned)"], "user:a pardoned doc:1", GRANT),
        (["b: [user]", "can: viewer but not b", "appeal: b"], "user:a b doc:1", BOTH),
        (["b: [team#member]", "can: viewer but not b"], "user:a member team:1", BLOCK),
        (["b: [team#member]", "can: [team#member] but not b"], "user:a member team:1", BOTH),
        (["can: viewer but not banned from parent"], "user:a banned folder:1", BLOCK),
        (["can: viewer but not banned from parent"], "folder:2 parent folder:1", BLOCK),
        (["can: viewer but not banned from parent"], "folder:1 parent doc:1", BLOCK),
        (["can: viewer or banned from parent"], "user:a banned folder:1", GRANT),
        (["can: viewer"], "user:a unknown doc:1", GRANT),
    ],
)
def test_effects(lines, spelled, effect):
    dsl = HEAD + "".join(f"  define {line}\n" for line in lines)
    rules = Rules.of(compile_dsl(Source("m.fga", dsl)).model)
    assert rules.effect(Form.of(Key(*reversed(spelled.split())))) is effect


@pytest.mark.parametrize("seed", range(30))
def test_what_each_form_serves_is_the_same_alone_and_all_at_once(seed):
    model = compile_dsl(Source.of("m.fga", random_model(random.Random(seed)))).model
    bits = {(t, name): 1 << n for n, (t, name, _) in enumerate(model.relations())}
    rules = Rules.of(model)
    alone = {f: sum(map(bits.get, rules.served_by(frozenset([f])))) for f in rules.readers}
    assert rules.served_by_each(bits.get) == alone
    assert any(alone.values())
