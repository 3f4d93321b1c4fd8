import random
from urllib.parse import quote

import pytest

from fgaops.gateway.config import Config, read_config
from fgaops.gateway.forward.paths import UnsafePathError, as_id, segments_of
from fgaops.gateway.openapi import document
from fgaops.gateway.rows.sql import is_among
from fgaops.gateway.site import Site
from fgaops.language.source import SourceError
from fgaops.language.tuples import object_fault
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
    routes = Site(None, None, Config(), no_auth=True).routes()
    served = {(r.method.replace("*", "GET"), r.path.replace(r":[\s\S]*", "")) for r in routes}
    described = {
        (method.upper(), path)
        for path, item in document()["paths"].items()
        for method in item.keys() & {"get", "post"}
    }
    assert described == served | {("GET", path) for path in MONITORING_PATHS}
