import asyncio
import random
from urllib.parse import quote

import pytest

from fgaops.gateway.authzen.actions import relations_for
from fgaops.gateway.config import Config, read_config
from fgaops.gateway.forward.ancestry import shortened
from fgaops.gateway.forward.paths import UnsafePathError, segments_of
from fgaops.gateway.ids import as_id, with_colons, without_colons
from fgaops.gateway.openapi import document
from fgaops.gateway.rows.sql import is_among
from fgaops.gateway.site import Site
from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source, SourceError
from fgaops.language.tuples import Key, object_fault
from fgaops.runtime.monitoring import MONITORING_PATHS


def test_different_names_never_share_an_id():
    dice, ids = random.Random(4), {}
    for _ in range(5000):
        name = "".join(
            dice.choices(["a", " ", "%", "20", "25", "3A", ":", "#", "+", "é", "?", "*"], k=3)
        )
        assert segments_of("/" + quote(name)) == [name]
        assert ids.setdefault(as_id(name), name) == name
        assert object_fault(f"file:{as_id(name)}") is None
    assert (as_id("a b:c#d%"), as_id("*")) == ("a%20b%3Ac%23d%25", "%2A")


@pytest.mark.parametrize(
    "uri",
    [
        "/a/../b",
        "/a/./b",
        "/a/%2E%2e/b",
        "/a/..;/b",
        "/a%2fb",
        "/a%5Cb",
        "/a//b",
        "/a#b",
        "/a?x-id=#&uploadId=1",
        "/%zz",
        "/%ff",
        "/%00",
        "a",
    ],
)
def test_paths_that_servers_read_differently_are_refused(uri):
    with pytest.raises(UnsafePathError):
        segments_of(uri)


@pytest.mark.parametrize(
    ("dialect", "expected"),
    [
        ("ansi", "\"order\" IN ('O''Brien', 'a\\')"),
        ("postgresql", "\"order\" IN ('O''Brien', E'a\\\\')"),
    ],
)
def test_sql_dialects(dialect, expected):
    assert is_among("order", ["a\\", "O'Brien"], dialect) == expected


def test_only_colons_are_encoded_in_the_parts_of_an_entity():
    dice = random.Random(5)
    for _ in range(5000):
        name = "".join(dice.choices(["a", ":", "%", "25", "3A", "20"], k=5))
        assert with_colons(stored := without_colons(name)) == name
        assert ":" not in stored
        assert stored == name or ":" in name or "3A" in name


@pytest.mark.parametrize(
    ("rules", "action", "relations"),
    [
        ("a: viewer or b", "read", ("viewer",)),
        ("can_view: viewer but not b", "read", ("can_view", "viewer")),
        ("a: viewer and b", "can_view", ("viewer", "a")),
        ("a: b but not viewer", "read", ("viewer",)),
        ("a: viewer or b; c: a but not b; d: c", "read", ("viewer", "c")),
        ("can_read: viewer; a: viewer and b", "view", ("can_read", "viewer")),
        ("can_read: viewer; a: can_read but not b", "view", ("can_read", "viewer", "a")),
        ("can_read: viewer but not b; a: can_read and b", "view", ("can_read", "viewer")),
        ("can_read: b; a: viewer and b", "view", ("viewer", "a")),
    ],
)
def test_a_guess_takes_its_restrictions_along(rules, action, relations):
    model = doc_model(f"viewer: [user]; b: [user]; {rules}")
    assert relations_for(model, "doc", action, Config().actions) == relations
    own = Config(actions={"aliases": {action: "viewer"}}).actions
    assert relations_for(model, "doc", action, own) == ("viewer",)


@pytest.mark.parametrize(
    ("rules", "is_shortened"),
    [
        ("v: [user] or v from parent", True),
        ("b: [user] or b from parent; v: ([user] or v from parent) but not b", True),
        ("a: [user]; b: a from parent; v: b from parent", False),
        ("a: [user] or a from parent; v: a but not v from parent", False),
    ],
)
def test_empty_folders_are_skipped_only_where_no_answer_changes(rules, is_shortened):
    class EmptyStore:
        async def read_page(self, *_):
            return {}, ""

    links = {Key(f"doc:{n}", "parent", f"doc:{n - 1}"): None for n in (3, 2, 1)}
    found = asyncio.run(
        shortened(
            links, "user:a", EmptyStore(), doc_model(f"parent: [doc]; {rules}"), asyncio.Semaphore()
        )
    )
    assert found == ({key._replace(user="doc:0"): None for key in links} if is_shortened else links)


def doc_model(rules):
    lines = "".join(f"  define {rule.strip()}\n" for rule in rules.split(";"))
    dsl = f"model\n schema 1.1\ntype user\ntype doc\n relations\n{lines}"
    return compile_dsl(Source("m", dsl)).model


def test_variables_are_expanded_as_text(tmp_path, monkeypatch):
    monkeypatch.setenv("TOKEN", "[a]#b:\n")
    monkeypatch.setenv("BATCH", "7")
    text = (
        "callers:\r\n- token: ${TOKEN}$$\r\n  namespaces: [a]\r\nlimits:\r\n  batch: ${BATCH}\r\n"
    )
    (tmp_path / "c.yaml").write_bytes(text.encode("utf-16"))
    config = read_config(tmp_path / "c.yaml")
    assert (config.callers[0].token, config.limits.batch) == ("[a]#b:$", 7)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("callers:\n- {token: hunter2, namespace: [a]}", "c.yaml:2:.*namespace"),
        (
            "callers:\n- {token: '${UNSET_VARIABLE}hunter2', namespaces: [a]}",
            "UNSET_VARIABLE is not set",
        ),
        ("default_model: {namespace: a}", "exactly one of name and selector"),
        ("forward_auth: {routes: [{jwt: {algorithms: [HS256]}}]}", "algorithms"),
    ],
)
def test_a_bad_configuration_names_its_place_and_no_token(tmp_path, text, words):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(SourceError, match=words) as raised:
        read_config(tmp_path / "c.yaml")
    assert "hunter2" not in str(raised.value)


def test_the_openapi_document_has_exactly_the_routes():
    routes = Site(None, None, None, Config(), no_auth=True).routes()
    served = {(r.method.replace("*", "GET"), r.path.replace(r":[\s\S]*", "")) for r in routes}
    described = {
        (method.upper(), path)
        for path, item in document()["paths"].items()
        for method in item.keys() & {"get", "post"}
    }
    assert described == served | {("GET", path) for path in MONITORING_PATHS}
