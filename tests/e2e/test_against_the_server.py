"""Our file readers beside the fga CLI's, and our idea of a fitting tuple beside the server's."""

import itertools

import pytest

from fgaops.language.compiler import compile_dsl
from fgaops.language.fit import misfit
from fgaops.language.source import Source
from fgaops.language.tuplefiles import read_tuple_file
from fgaops.language.tuples import Condition, Key, as_json, syntax_fault
from tests.language.judge import fga
from tests.language.test_tuple_files import FILES

TYPES = [
    "int",
    "uint",
    "double",
    "bool",
    "string",
    "duration",
    "timestamp",
    "ipaddress",
    "list<int>",
    "map<string>",
]
PARAMETERS = {f"p{n}": kind for n, kind in enumerate(TYPES)}
SIGNATURE = ", ".join(f"{name}: {kind}" for name, kind in PARAMETERS.items())
MODEL = compile_dsl(
    Source(
        "m.fga",
        "model\n schema 1.1\ntype user\ntype team\n relations\n  define member: [user]\n"
        "type doc\n relations\n  define shown: viewer\n"
        "  define viewer: [user, user:* with all, team#member with window, doc#viewer]\n"
        "condition window(t: timestamp, n: int) { n > 0 }\n"
        f"condition all({SIGNATURE}) {{ p3 }}\n",
    )
).model
VALUES = [
    1,
    -1,
    1.5,
    1e20,
    str(2**62),
    str(2**63),
    "1",
    "x",
    True,
    None,
    "1h30m",
    "1d",
    "2024-01-15T10:30:00Z",
    "2024-01-15",
    "10.0.0.1",
    "a\nb",
    [1],
    ["x"],
    {"k": "v"},
]
USERS = [
    "user:a@b.c",
    "user:*",
    "team:x#member",
    "team:x",
    "team:*#member",
    "doc:1#viewer",
    "user:a b",
    "user:a:b",
    "a",
    "user:",
    "user:é\u00a0",
]


@pytest.fixture
def store(openfga):
    store = openfga.create_store("judged")
    openfga.post(f"/stores/{store}/authorization-models", MODEL.json)
    return store


@pytest.mark.parametrize("name", FILES)
def test_files_read_as_with_the_fga_cli(openfga, store, tmp_path, name):
    text = FILES[name].replace(", n: 1}", ', "n": 1}')  # to the CLI's YAML, n is false
    (tmp_path / name).write_text(text)
    fga("tuple", "write", "--file", tmp_path / name, "--api-url", openfga.url, "--store-id", store)
    theirs = {key: Condition.of(condition) for key, condition in openfga.tuples(store).items()}
    assert theirs == {str(row.key): row.condition for row in read_tuple_file(Source.of(name, text))}


def test_a_tuple_fits_exactly_when_the_server_takes_it(openfga, store):
    conditions = [None, Condition("window"), Condition("all"), Condition("other")]
    forms = itertools.product(
        ["doc:1", "doc:*", "x:1", "doc:a#b"], ["viewer", "shown", "x"], USERS, conditions
    )
    cases = [(Key(*key), condition) for *key, condition in forms]
    cases += [
        (Key("doc:1", "viewer", "user:*"), Condition.of({"name": "all", "context": {name: value}}))
        for name, value in itertools.product([*PARAMETERS, "unknown"], VALUES)
    ]
    disagreements = []
    for key, condition in cases:
        body = {"writes": {"tuple_keys": [as_json(key, condition)], "on_duplicate": "ignore"}}
        taken = openfga.http.post(f"/stores/{store}/write", json=body).status_code in (200, 409)
        if taken != (not (syntax_fault(key) or misfit(MODEL, key, condition))):
            disagreements.append((key, condition, taken))
    assert disagreements == []
