"""A generated client and a third-party one."""

import importlib
import subprocess
import sys
from itertools import islice

import pytest
from httpx_sse import connect_sse

from testbed import wheels
from testbed.proxy import DOWN, HANG, running_proxy


@pytest.fixture(scope="module")
def upstream(module_stack, openfga):
    return module_stack.enter_context(running_proxy(openfga.url))


@pytest.fixture(scope="module")
def gateway(home, start_gateway, upstream):
    home.with_model()
    config = {
        "callers": [{"token": "t", "namespaces": ["*"], "write": ["*"]}],
        "default_model": {"namespace": home.name, "name": "m"},
        "watch": {"heartbeat_seconds": 0.5},
    }
    gateway = start_gateway(config, url=upstream.url)
    gateway.http.headers["authorization"] = "Bearer t"
    return gateway


def test_a_generated_client_makes_every_kind_of_call(gateway, home, tmp_path, monkeypatch):
    (tmp_path / "api.json").write_bytes(gateway.http.get("/openapi.json").content)
    (tmp_path / "settings.yaml").write_text("post_hooks: []")
    flags = "--path api.json --config settings.yaml --meta none --output-path generated"
    command = [sys.executable, "-S", "-m", "openapi_python_client", "generate", "--fail-on-warning"]
    generator = {"PYTHONPATH": wheels.installed_apart(wheels.CLIENT_GENERATOR)}
    subprocess.run([*command, *flags.split()], cwd=tmp_path, env=generator, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("generated.models")
    client = importlib.import_module("generated").AuthenticatedClient(
        gateway.url, "t", httpx_args={"trust_env": False}
    )

    def call(name, body):
        operation = importlib.import_module(f"generated.api.default.{name}_of_model")
        return operation.sync(home.name, "m", client=client, body=body)

    anne, read = models.EntityParts(type_="user", id="anne"), models.ActionParts(name="viewer")
    grant = models.RelationshipIn(subject=anne, relation="viewer", resource="doc:1")
    assert call("write_relationships", models.Writes(relationships=[grant])).count == 1
    assert call("evaluation", models.Question(anne, read, "doc:1")).decision is True
    assert call("evaluate", models.Check(anne, "editor", "doc:1")).decision is False
    parts = [models.PartOfAQuestion(resource=name) for name in ("doc:1", "doc:2", "doc")]
    batch = call("evaluations", models.Questions(subject=anne, action=read, evaluations=parts))
    assert [item.decision for item in batch.evaluations] == [True, False, False]
    assert batch.evaluations[2].context.error.code == "invalid_type_format"
    users = models.SubjectSearch(models.EntityParts(type_="user"), read, "doc:1")
    assert call("search_subjects", users).results == [anne]
    assert call("list_resources", models.ResourcesWanted(anne, "viewer", "doc")).resources == [
        "doc:1"
    ]
    assert (
        call("evaluate", models.Check("anne", "viewer", "doc:1")).error.code
        == "invalid_type_format"
    )


def test_a_client_resumes_from_a_heartbeat_and_misses_no_revocation(gateway, home):
    home.openfga.write(home.store_id, "user:w viewer doc:w")
    with connect_sse(gateway.http, "GET", "/v1/watch") as source:
        *_, last = islice((e for e in source.iter_sse() if e.event == "heartbeat"), 4)
    assert last.json() == {}
    home.openfga.delete(home.store_id, "user:w viewer doc:w")
    with connect_sse(
        gateway.http, "GET", "/v1/watch", headers={"last-event-id": last.id}
    ) as source:
        change = next(event.json() for event in source.iter_sse() if event.event == "message")
    assert (change["operation"], change["resource"]) == ("delete", "doc:w")


@pytest.mark.parametrize("fault", [DOWN, HANG], ids=["down", "hanging"])
def test_heartbeats_stop_while_openfga_is_dead(gateway, upstream, fault):
    with connect_sse(gateway.http, "GET", "/v1/watch") as source:
        names = (event.event for event in source.iter_sse() if event.event != "message")
        assert next(names) == "heartbeat"
        upstream.fail(fault, lambda call: True)
        assert "stalled" in islice(names, 30)
        assert next(names) == "stalled"
        upstream.heal()
        assert "heartbeat" in islice(names, 60)
