"""What was written against a release keeps working, and a new release says that it is one."""

import asyncio
import json
import tomllib
from dataclasses import replace

import httpx
import pytest
import yaml
from aiohttp import web
from aiohttp.test_utils import TestServer as Server

from fgaops.language import semantics
from fgaops.language.documents import Document
from fgaops.language.source import Source
from fgaops.language.tuplecsv import read_csv
from fgaops.language.tuples import Key
from fgaops.openfga import errors
from fgaops.openfga.http import Http
from tools.public_api import breaks
from tools.releases import ROOT, NoHistoryError, git, releases, unpack

SHIPPED = ("operator", "charts", "pyproject.toml", "requirements/runtime.txt", "Dockerfile")


@pytest.fixture(scope="module")
def last_release():
    try:
        return releases()[-1]
    except NoHistoryError as error:  # where `make lint` fails, so CI cannot skip
        pytest.skip(str(error))


def versions(root):
    chart = yaml.safe_load((root / "charts/fgaops/Chart.yaml").read_text())
    package = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    texts = package["version"], chart["version"], chart["appVersion"]
    return {tuple(map(int, text.split("."))) for text in texts}


def test_the_package_and_the_chart_have_one_version():
    assert len(versions(ROOT)) == 1


def test_what_differs_from_the_last_release_has_a_later_version(last_release, tmp_path):
    """Or `helm upgrade` would install new CRDs, and leave the old pods running."""
    changed = git("diff", "--name-only", last_release, "--", *SHIPPED)
    changed += git("ls-files", "--others", "--exclude-standard", "--", *SHIPPED)
    released = max(versions(unpack(last_release, tmp_path, *SHIPPED)))
    assert min(versions(ROOT)) > released or not changed, "see Releasing in docs/development.md"


def defaults_by_field(schema, path):
    yield path, "default" in schema
    for name, field in schema.get("properties", {}).items():
        yield from defaults_by_field(field, (*path, name))
    if "items" in schema:
        yield from defaults_by_field(schema["items"], (*path, "[]"))


def spec_fields(root):
    fields = {}
    for crd in (yaml.safe_load(path.read_text())["spec"] for path in root.glob("crds/*.yaml")):
        spec = crd["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
        fields.update(defaults_by_field(spec, (crd["names"]["kind"],)))
    return fields


def test_a_new_field_has_no_default_in_the_crd(last_release, tmp_path):
    """Every resource would have it at once, and the running release would stop at each."""
    old, new = spec_fields(unpack(last_release, tmp_path, "crds")), spec_fields(ROOT)
    assert any(old.values())
    assert [path for path in new.keys() - old.keys() if new[path] and path[:-1] in old] == []


def test_the_comparison_finds_the_breaks_that_were_once_released(last_release, tmp_path):
    first, second = (unpack(each, tmp_path / each, "operator") for each in releases()[:2])
    found = " ".join(breaks(first, second))
    assert all(name in found for name in ("Document.__init__", "semantics.Node", "Http.send"))


def test_a_plain_csv_row_is_a_mapping_and_serves_as_a_key():
    text = "user_type,user_id,relation,object_type,object_id\nuser,anne,viewer,doc,1\n"
    [(line, entry)] = read_csv(Source("t.csv", text))
    fields = {"user": "user:anne", "relation": "viewer", "object": "doc:1"}
    assert (line, entry, json.dumps(entry)) == (2, fields, json.dumps(fields))
    key = Key.of(fields)
    assert (entry.user, entry, key) == ("user:anne", key, entry)
    assert (hash(entry), entry[0], sorted([entry, entry])) == (hash(key), "doc:1", [key, key])
    assert entry._replace(user="user:bob") == key._replace(user="user:bob")
    assert yaml.safe_dump(entry) == yaml.dump(entry) == yaml.safe_dump(fields)
    assert entry != key._replace(user="user:bob")
    assert not hasattr(entry, "condition")


def test_a_document_takes_its_root_or_its_number():
    source = Source("t.yaml", "a: 1\n---\nb:\n  c: 2\n")
    root, value = list(yaml.compose_all(source.text))[1], {"b": {"c": 2}}
    documents = [
        Document(source, root, value),
        Document(source=source, root=root, value=value),
        Document(source, 1, value),
        Document(source, number=1, value=value),
        replace(Document(source, 1, None), value=value),
        replace(Document(source, root, None), value=value),
    ]
    assert [(d.value, d.node(["b", "c"]).start_mark.line) for d in documents] == [(value, 3)] * 6
    with pytest.raises(TypeError):
        Document(source, value=value)


def test_the_alias_for_a_relation_is_there():
    assert semantics.Node == tuple[str, str]


def test_send_takes_the_arguments_of_either_release_and_answers_as_both():
    async def echo(request):
        seen = {"query": request.query_string, "body": await request.text()}
        return web.json_response(seen, status=429, headers={"Retry-After": "7"})

    async def exchange(**parts):
        app, http = web.Application(), Http(None, 10)
        app.router.add_post("/", echo)
        async with Server(app, host="127.0.0.1") as server:
            try:
                return await http.send("POST", f"{server.make_url('/')}?a=1", **parts)
            finally:
                await http.close()

    response, body = asyncio.run(exchange(json=[1]))
    assert isinstance(response, httpx.Response)
    assert json.loads(body) == {"query": "a=1", "body": "[1]"}
    (status, headers), body = asyncio.run(exchange(data={"b": "2"}, params={"c": 3}, headers=None))
    assert (status, json.loads(body)) == (429, {"query": "a=1&c=3", "body": "b=2"})
    assert errors.retry_after(response) == errors.retry_after(errors.Response(status, headers)) == 7
