"""OpenFGA as it is deployed: under access control, under load, and with experiments on."""

import json
import time

import jwt
import pytest
from aiohttp import web
from cryptography.hazmat.primitives.asymmetric import rsa

from fgaops.language.compiler import compile_dsl
from fgaops.language.source import Source
from testbed.openfga import running_openfga
from testbed.postgres import running_postgres
from testbed.processes import free_port
from testbed.proxy import Fault, serving

HEADER = "model\n  schema 1.1\ntype user\n"
DOC, NOTE = (f"type {name}\n  relations\n    define viewer: [user]\n" for name in ("doc", "note"))
RIGHTS = [
    f"can_call_{call}"
    for call in (
        *("get_store", "delete_store", "read", "write", "read_changes"),
        *("read_authorization_models", "write_authorization_models"),
    )
]
CONTROL = f"{HEADER}type application\ntype store\n  relations\n    define system: [system]\n"
CONTROL += "".join(f"    define {right}: [application]\n" for right in RIGHTS) + "type system\n"


@pytest.fixture
def controlled(stack, postgres):
    """A server under access control, whose `token` has rights in the one store `store_id`."""
    key, port = rsa.generate_private_key(65537, 2048), free_port()
    issuer = f"http://127.0.0.1:{port}"
    public = jwt.algorithms.RSAAlgorithm.to_jwk(key.public_key(), as_dict=True) | {"kid": "1"}

    async def describe(_request):
        return web.json_response({"issuer": issuer, "jwks_uri": issuer, "keys": [public]})

    stack.enter_context(serving(describe, port))
    server = stack.enter_context(running_openfga(postgres=postgres))
    control, server.store_id = server.create_store("control"), server.create_store("shop")
    model = compile_dsl(Source("control.fga", CONTROL)).model.json
    written = server.post(f"/stores/{control}/authorization-models", model)
    server.write(control, *(f"application:app {right} store:{server.store_id}" for right in RIGHTS))
    server.process.command += [
        *("--authn-method=oidc", f"--authn-oidc-issuer={issuer}", "--authn-oidc-audience=fga"),
        *("--experimentals=enable-access-control", "--access-control-enabled"),
        f"--access-control-store-id={control}",
        f"--access-control-model-id={written['authorization_model_id']}",
    ]
    server.restart()
    claims = {"iss": issuer, "aud": "fga", "sub": "app", "azp": "app", "exp": time.time() + 600}
    server.token = jwt.encode(claims, key, "RS256", {"kid": "1"})
    server.http.headers["authorization"] = f"Bearer {server.token}"
    return server


def test_under_access_control_a_tuple_of_a_dropped_type_is_revoked(space, controlled):
    space.secret("fga", token=controlled.token)
    server = {"url": controlled.url, "tokenSecretRef": {"name": "fga", "key": "token"}}
    space.store("named", server=server)
    space.reason("FGAStore", "named", "Unauthorized", "to ListStores")
    space.store(server=server, storeId=controlled.store_id)
    space.model(dsl=HEADER + DOC + NOTE)
    space.tuples("t", "user:a viewer note:1", "user:a viewer doc:1")
    space.ready("FGATuple", "t")
    space.model(dsl=HEADER + DOC)
    space.ready("FGAModel", "m")
    space.tuples("t", "user:b viewer doc:1")
    space.ready("FGATuple", "t")
    assert list(controlled.tuples(controlled.store_id)) == ["user:b viewer doc:1"]


def test_credentials_for_one_store_can_delete_it(space, controlled):
    space.secret("fga", token=controlled.token)
    server = {"url": controlled.url, "tokenSecretRef": {"name": "fga", "key": "token"}}
    space.store(server=server, storeId=controlled.store_id, deletionPolicy="Delete")
    space.ready("FGAStore", "s")
    space.delete("FGAStore", "s")
    assert controlled.http.get(f"/stores/{controlled.store_id}").status_code == 404


def test_an_exhausted_server_is_no_fault_of_a_tuple(space, proxy):
    space.with_model(server={"url": proxy.url})
    body = json.dumps({"code": "resource_exhausted", "message": "too many requests in flight"})
    proxy.fail(Fault(status=500, body=body), lambda call: call.is_tuple_write)
    space.tuples("t", "user:a viewer doc:1")
    space.reason("FGATuple", "t", "ServerUnavailable", "too many requests")
    proxy.heal()
    space.ready("FGATuple", "t")


def test_a_tuple_may_bring_its_own_expression(space, stack):
    server = stack.enter_context(running_openfga("--experimentals=inline_expressions"))
    space.store(server={"url": server.url})
    space.model(dsl=HEADER + DOC.replace("[user]", "[user with $expression]"))
    grant = {"user": "user:a", "relation": "viewer", "object": "doc:1"}
    space.tuples("t", grant | {"condition": {"name": "$expression"}})
    space.reason("FGATuple", "t", "TupleInvalid", "needs its CEL")
    context = {"expression": "n < 5", "parameters": {"n": "int"}}
    space.tuples("t", grant | {"condition": {"name": "$expression", "context": context}})
    store = space.ready("FGATuple", "t")["storeId"]
    answers = [server.check(store, "user:a viewer doc:1", context={"n": n}) for n in (4, 5)]
    assert answers == [True, False]


@pytest.mark.parametrize("lag", [0.3, 3.5])
def test_a_lagging_read_replica_causes_no_fault_and_no_second_write(
    lone, start_operator, stack, lag
):
    primary = stack.enter_context(running_postgres())
    server = stack.enter_context(running_openfga(postgres=primary))
    standby = stack.enter_context(running_postgres(primary, lag))
    server.process.command += [f"--datastore-secondary-uri={standby.uri(server.database)}"]
    server.restart()
    operator = start_operator(url=server.url)
    check = {"user": "user:a", "object": "doc:1", "assertions": {"viewer": False}}
    lone.store()
    lone.model(dsl=HEADER + DOC, tests=[{"check": [check]}])
    lone.tuples("t", "user:a viewer doc:1")
    live = lone.ready("FGAModel", "m")
    server.check(live["storeId"], "user:a viewer doc:1", authorization_model_id=live["modelId"])
    lone.ready("FGATuple", "t")

    lone.model(dsl=HEADER + DOC)
    server.http.delete(f"/stores/{live['storeId']}")
    lone.until("FGAStore", "s", lambda store: store["status"]["storeId"] != live["storeId"])
    operator.stop()
    start_operator(url=server.url)
    rebuilt = lone.store_id
    lone.until("FGATuple", "t", lambda r: r["status"]["storeId"] == rebuilt)
    lone.ready("FGATuple", "t")
    stores = f"SELECT id FROM store WHERE name = '{lone.name}/s' ORDER BY id"
    assert primary.sql(server.database, stores) == [live["storeId"], rebuilt]
    models = "SELECT count(*) FROM authorization_model WHERE store IN (%s)"
    assert primary.sql(server.database, models % stores) == ["2"]
    assert lone.events("ModelInvalid") == lone.events("ModelSuperseded") == []


def test_edits_within_a_replicas_lag(lone, start_operator, stack):
    primary = stack.enter_context(running_postgres())
    server = stack.enter_context(running_openfga(postgres=primary))
    standby = stack.enter_context(running_postgres(primary, 2))
    server.process.command += [f"--datastore-secondary-uri={standby.uri(server.database)}"]
    server.restart()
    start_operator(url=server.url)
    lone.store(deletionPolicy="Delete")
    lone.model("a", dsl=HEADER + NOTE)
    lone.model("b", dsl=HEADER + DOC)
    ids = {name: lone.ready("FGAModel", name)["modelId"] for name in "ab"}
    assert {model["id"] for model in server.models(lone.store_id)} == set(ids.values())

    name = max(ids, key=ids.get)
    dsl = lone.get("FGAModel", name)["spec"]["dsl"]
    lone.model(name, dsl=dsl + "type extra\n")
    lone.reason("FGAModel", name, "Progressing", "read replica")
    lone.model(name, dsl=dsl)
    live = lone.until("FGAModel", name, lambda m: m["status"]["modelId"] != ids[name])["status"]
    latest = server.models(lone.store_id)[0]
    assert (latest["id"], len(latest["type_definitions"])) == (live["modelId"], 2)
    assert lone.events("ModelSuperseded") == []

    lone.delete("FGAStore", "s")
    lone.store()
    assert lone.store_id != live["storeId"]
