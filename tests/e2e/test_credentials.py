"""Authentication, and whose credentials may go where."""

import json
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
from aiohttp import web
from click.testing import CliRunner

from fgaops.cli.group import cli
from testbed.openfga import running_openfga
from testbed.pki import self_signed
from testbed.processes import free_port, wait_for
from testbed.proxy import Fault, running_proxy, serving
from testbed.tunnel import running_tunnel

KEY = "key-that-must-stay-secret"


@pytest.fixture(scope="module")
def guarded():
    with running_openfga(token=KEY) as server:
        yield server


def test_a_rotated_key_takes_effect_and_never_shows(space, guarded, shared_operator):
    space.store(server={"url": guarded.url, "tokenSecretRef": {"name": "fga", "key": "token"}})
    space.secret("fga", labels={}, token=KEY)
    space.reason("FGAStore", "s", "SecretUnusable", "fgaops.dev/watch")
    space.secret("fga", token="wrong-" + KEY)
    space.reason("FGAStore", "s", "Unauthorized")
    space.secret("fga", token=KEY + "\n")
    space.ready("FGAStore", "s")
    space.event("Reconciled")
    shown = json.dumps([space.list("Event"), space.list("FGAStore")])
    assert KEY not in shown + shared_operator.log.read_text()


def test_oauth_tokens_are_cached_and_refreshed(space, proxy, stack):
    issued, port = [], free_port()

    async def issue(request):
        form = await request.post()
        if (form["client_id"], form["client_secret"], form["audience"]) != ("id", KEY, "fga"):
            return web.Response(status=401)
        issued.append(f"token-{len(issued)}")
        return web.json_response({"access_token": issued[-1], "expires_in": 3600})

    stack.enter_context(serving(issue, port))
    valid = ["Bearer token-0"]
    proxy.fail(Fault(status=401), lambda call: call.authorization not in valid)
    space.secret("fga", secret=KEY)
    client = {
        "tokenUrl": f"http://127.0.0.1:{port}/token",
        "clientId": "id",
        "clientSecretRef": {"name": "fga", "key": "secret"},
        "audience": "fga",
    }
    space.with_model(server={"url": proxy.url, "clientCredentials": client})
    assert issued == ["token-0"]
    valid[0] = "Bearer token-1"
    space.tuples("t", "user:a viewer doc:1")
    space.ready("FGATuple", "t")
    assert issued == ["token-0", "token-1"]
    assert space.events("Unauthorized") == []


def test_a_private_ca_is_trusted_only_when_given(space, stack, tmp_path, openfga):
    certificate = self_signed(tmp_path)
    secure = stack.enter_context(running_proxy(openfga.url, certificate))
    space.store(server={"url": secure.url})
    space.reason("FGAStore", "s", "ServerUnavailable", "not trusted")
    space.secret("ca", pem=certificate.file.read_text())
    space.store(server={"url": secure.url, "caSecretRef": {"name": "ca", "key": "pem"}})
    space.ready("FGAStore", "s")


def test_the_operators_key_goes_to_its_own_server_alone(
    lone, start_operator, guarded, proxy, tmp_path
):
    key_file = tmp_path / "key"
    key_file.write_text("stale")
    start_operator(f"--openfga-token-file={key_file}", url=guarded.url)
    lone.store("own")
    lone.reason("FGAStore", "own", "Unauthorized")
    key_file.write_text(KEY)
    lone.ready("FGAStore", "own")
    lone.store("elsewhere", server={"url": proxy.url})
    lone.ready("FGAStore", "elsewhere")
    assert {call.authorization for call in proxy.calls} == {""}


def test_redirects_are_not_followed_and_foreign_bodies_not_quoted(space, proxy, stack, openfga):
    target = stack.enter_context(running_proxy(openfga.url))
    proxy.fail(Fault(status=307, headers={"location": f"{target.url}/stores"}), lambda call: True)
    space.store(server={"url": proxy.url})
    space.reason("FGAStore", "s", "ServerUnavailable", "redirects are not followed")
    proxy.fail(Fault(status=500, body="<html>internal page</html>"), lambda call: True)
    assert "internal page" not in str(space.reason("FGAStore", "s", "ServerUnavailable", "500"))
    assert target.calls == []


def test_allowed_servers_and_strict_tenancy(lone, start_operator, proxy, stack, openfga):
    allowed = stack.enter_context(running_proxy(openfga.url))
    start_operator("--strict-tenancy", f"--allowed-server={allowed.url}")
    client = {"tokenUrl": proxy.url, "clientId": "x", "clientSecretRef": {"name": "s", "key": "k"}}
    lone.secret("s", k="v")
    lone.store("server", server={"url": proxy.url})
    lone.store("issuer", server={"url": allowed.url, "clientCredentials": client})
    lone.store("named", name="other-team/shop")
    lone.store("adopted", storeId=openfga.create_store("other-team/secret-project"))
    lone.store("allowed", server={"url": allowed.url})
    lone.store("own", name=f"{lone.name}/shop")
    for name in ("server", "issuer"):
        lone.reason("FGAStore", name, "ServerNotAllowed")
    for name in ("named", "adopted"):
        assert "secret-project" not in str(lone.reason("FGAStore", name, "StoreNotAllowed"))
    for name in ("allowed", "own"):
        lone.ready("FGAStore", name)
    assert proxy.calls == []
    assert openfga.stores("other-team/shop") == []


def test_retry_after_is_honoured(space, proxy):
    moments = []

    def throttle(call):
        moments.append(time.monotonic())
        return Fault(status=429, headers={"retry-after": "3"}) if len(moments) == 1 else None

    proxy.fault = throttle
    space.store(server={"url": proxy.url})
    wait_for(lambda: len(moments) > 1)
    assert moments[1] - moments[0] >= 3


@pytest.fixture
def issuer(stack):
    """Answers with `issuer.reply`, and notes what it was asked for."""
    port = free_port()
    state = SimpleNamespace(url=f"http://127.0.0.1:{port}", asked=[], status=200, reply={})

    async def issue(request):
        state.asked.append(request.path_qs)
        return web.json_response(state.reply, status=state.status)

    stack.enter_context(serving(issue, port))
    return state


def use_oauth(space, url, token_url):
    space.secret("fga", secret=KEY)
    secret = {"name": "fga", "key": "secret"}
    client = {"tokenUrl": token_url, "clientId": "id", "clientSecretRef": secret}
    space.store(server={"url": url, "clientCredentials": client})


def test_a_token_that_never_worked_is_not_fetched_again_and_again(space, proxy, issuer):
    issuer.reply = {"access_token": "for-another-audience", "expires_in": 3600}
    proxy.fail(Fault(status=401), lambda call: True)
    use_oauth(space, proxy.url, f"{issuer.url}/token/?p=signin")
    space.reason("FGAStore", "s", "Unauthorized", "401 to ListStores")
    wait_for(lambda: len(proxy.calls) >= 3)
    assert issuer.asked == ["/token/?p=signin"]


def test_the_issuers_own_error_shows_without_the_secret(space, openfga, issuer):
    issuer.status = 403
    issuer.reply = {"error": "access_denied", "error_description": f"no such API for {KEY}"}
    use_oauth(space, openfga.url, issuer.url)
    space.reason("FGAStore", "s", "Unauthorized", "access_denied: no such API for ***")


def test_the_token_url_of_a_flag_is_called_as_written(lone, start_operator, issuer):
    issuer.reply = {"access_token": "t"}
    client = ["--openfga-client-id=id", "--openfga-client-secret=s"]
    start_operator(f"--openfga-token-url={issuer.url}/o/token/", *client)
    lone.with_model()
    assert set(issuer.asked) == {"/o/token/"}


def test_a_client_certificate_and_headers_reach_openfga(space, stack, tmp_path, openfga):
    (tmp_path / "client").mkdir()
    client = self_signed(tmp_path / "client", "fgaops")
    certificate = replace(self_signed(tmp_path), only_client=client.file)
    secure = stack.enter_context(running_proxy(openfga.url, certificate))
    pair = {"tls.crt": client.file.read_text(), "tls.key": certificate.key_file.read_text()}
    space.secret("tls", ca=certificate.file.read_text(), key=KEY, **pair)
    server = {"url": secure.url, "caSecretRef": {"name": "tls", "key": "ca"}}
    space.store(server=server)
    space.reason("FGAStore", "s", "ServerUnavailable")
    server["clientCertSecretRef"] = {"name": "tls"}
    space.store(server=server)
    space.reason("FGAStore", "s", "SecretUnusable", "matching pair")
    pair["tls.key"] = client.key_file.read_text()
    space.secret("tls", ca=certificate.file.read_text(), key=KEY, **pair)
    space.ready("FGAStore", "s")

    space.store(server=server | {"headers": [{"name": "Host", "value": "other"}]})
    space.reason("FGAStore", "s", "InvalidSpec", "Host")
    hidden = {"name": "X-Key", "secretRef": {"name": "tls", "key": "key"}}
    space.store(server=server | {"headers": [{"name": "X-Team", "value": "a"}, hidden]})
    space.ready("FGAStore", "s")
    assert [secure.calls[-1].headers[name] for name in ("x-team", "x-key")] == ["a", KEY]


@pytest.mark.parametrize("scheme", ["http", "socks5"])
def test_the_environments_proxy_leads_to_openfga(stack, tmp_path, openfga, scheme, monkeypatch):
    tunnel, certificate = stack.enter_context(running_tunnel()), self_signed(tmp_path)
    secure = stack.enter_context(running_proxy(openfga.url, certificate))
    # Loopback is never proxied, and no test may ask a resolver for another name.
    monkeypatch.setattr("fgaops.network.proxies._ALWAYS_DIRECT", ())
    arguments = ["export", f"--store-id={openfga.create_store('shop')}", "--openfga-header=A: b"]
    arguments += [f"--openfga-url={secure.url}", f"--openfga-ca-file={certificate.file}"]
    environment = {"HTTPS_PROXY": f"{scheme}://me:pw@{tunnel.address}", "NO_PROXY": "example.com"}
    assert CliRunner().invoke(cli, arguments, env=environment).exit_code == 0
    assert tunnel.asked == [("127.0.0.1", "me:pw")]
    assert secure.calls[0].headers["a"] == "b"
    tunnel.is_refusing = True
    refused = CliRunner().invoke(cli, arguments, env=environment)
    assert (refused.exit_code, "pw" in refused.output) == (2, False)
    assert CliRunner().invoke(cli, arguments, env=environment | {"NO_PROXY": "*"}).exit_code == 0


def test_fga_variables_serve_only_the_server_that_they_name(guarded, stack):
    named, other = (stack.enter_context(running_proxy(guarded.url)) for _ in range(2))
    environment = {"FGA_API_URL": named.url, "FGA_API_TOKEN": KEY, "FGA_CUSTOM_HEADERS": "Z:1 A:b"}
    environment["FGA_STORE_ID"] = guarded.create_store("shop")
    exported = CliRunner().invoke(cli, ["export"], env=environment)
    assert environment["FGA_STORE_ID"] in exported.stdout
    assert named.calls[0].headers["a"] == "b"
    CliRunner().invoke(cli, ["export", f"--openfga-url={other.url}"], env=environment)
    assert [(call.authorization, "a" in call.headers) for call in other.calls] == [("", False)]


def test_a_commands_flags_add_to_the_fgastores_settings(space, proxy):
    space.with_model(server={"url": proxy.url, "headers": [{"name": "X-Team", "value": "a"}]})
    question = ["check", "user:a", "viewer", "doc:1", "--openfga-token=mine"]
    for flags, authorization in (([], ""), ([f"--openfga-url={proxy.url}"], "Bearer mine")):
        result = space.fgaops(*question, *flags)
        call = next(call for call in reversed(proxy.calls) if call.path.endswith("/check"))
        assert (call.authorization, call.headers["x-team"]) == (authorization, "a")
        assert ("only by --openfga-url" in result.stderr) == (not flags)
