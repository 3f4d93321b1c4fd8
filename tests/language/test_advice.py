import pytest

from fgaops.access.kinds import Parents
from fgaops.language.advice import slow_shapes
from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source


def model_of(**types):
    lines = ["model", " schema 1.1"]
    for name, rules in ({"user": ""} | types).items():
        defined = [f"  define {rule.strip()}" for rule in rules.split(";") if rule]
        lines += [f"type {name}", *([" relations", *defined] if defined else ())]
    return compile_dsl(Source("m", "\n".join(lines))).model


@pytest.mark.parametrize(
    ("rules", "named"),
    [
        ("v: [user] or v from parent; can: v but not b", []),
        ("v: ([user] or v from parent) but not b", ["v"]),
        ("v: [user, doc#v] and b", ["v"]),
        ("v: [user] but not c; c: v from parent", ["v"]),
        ("v: [user] or w; w: b and v from parent; can: v and b", ["w"]),
        ("v: ([user] and b) or v from parent", []),
        ("owner: [doc, user]; v: b from owner or b from parent", ["v"]),
    ],
)
def test_slow_shapes(rules, named):
    found = slow_shapes(model_of(doc=f"parent: [doc]; b: [user]; {rules}"))
    assert [path[1] for path, _ in found] == named


@pytest.mark.parametrize(
    ("rules", "is_a_parent"),
    [
        ("parent: [org]; v: admin from parent", True),
        ("parent: [org]; v: admin from parent; billed: [org]", True),
        ("parent: [org]; v: [org] or admin from parent", False),
        ("parent: [org]; v: admin from parent; reader: [user, org]", False),
        ("parent: [org]; v: admin from parent; reader: [org]; can: reader", False),
        ("reader: [org]", False),
    ],
)
def test_a_type_is_only_a_parent_if_no_rule_gives_it_anything(rules, is_a_parent):
    parents = Parents([model_of(org="admin: [user]", doc=rules)])
    assert ("org:1" in parents, "user:a" in parents) == (is_a_parent, False)
