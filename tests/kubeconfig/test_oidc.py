"""`auth-provider: oidc`, with an issuer that accepts each refresh token once."""

import time

import jwt
import pytest
import yaml
from aiohttp import web

from testbed.processes import free_port
from testbed.proxy import serving
from tests.kubeconfig.desk import SECRET, data, get


def id_token(seconds):
    return jwt.encode({"exp": int(time.time() + seconds)}, "k" * 32)


class Issuer:
    def __init__(self):
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        self.issued, self.lifetime, self.wants_form = [], 3600, False

    async def handle(self, request):
        if request.path == "/.well-known/openid-configuration":
            return web.json_response({"token_endpoint": f"{self.url}/token"})
        form = await request.post()
        in_form = (form.get("client_id"), form.get("client_secret")) == ("cli", "a+b")
        in_header = request.headers.get("authorization") == "Basic Y2xpOmElMkJi"
        if not (in_form if self.wants_form else in_header):
            return web.json_response({"error": "invalid_client"}, status=401)
        if form["refresh_token"] != f"{SECRET}-{len(self.issued)}":
            return web.json_response({"error": "invalid_grant"}, status=400)
        self.issued.append(id_token(self.lifetime - len(self.issued)))
        tokens = {"id_token": self.issued[-1], "refresh_token": f"{SECRET}-{len(self.issued)}"}
        return web.json_response(tokens | {"access_token": "unused"})


@pytest.fixture
def issuer(desk, stack):
    issuer = Issuer()
    stack.enter_context(serving(issuer.handle, issuer.port, desk.keys["server"]))
    return issuer


def log_in(desk, issuer, token, refresh_token=f"{SECRET}-0"):
    config = {
        "idp-issuer-url": f"{issuer.url}/",
        "idp-certificate-authority-data": data(desk.keys["server"].file),
        "client-id": "cli",
        "client-secret": "a+b",
        "id-token": token,
        "refresh-token": refresh_token,
    }
    return desk.write({"auth-provider": {"name": "oidc", "config": config}})


def test_a_valid_token_is_sent_as_it_is(desk, issuer):
    log_in(desk, issuer, token := id_token(3600))
    assert (desk.agreed()["authorization"], issuer.issued) == ([f"Bearer {token}"], [])


@pytest.mark.parametrize("wants_form", [False, True])
def test_kubectl_and_we_take_turns_at_refreshing(desk, issuer, wants_form):
    issuer.lifetime, issuer.wants_form = 5, wants_form
    file = log_in(desk, issuer, id_token(-1))
    file.chmod(0o640)
    for call in (desk.call_of_fgaops, desk.call_of_kubectl, desk.call_of_fgaops):
        before = len(issuer.issued)
        assert call()["authorization"][0].removeprefix("Bearer ") in issuer.issued[before:]
    assert file.stat().st_mode & 0o777 == 0o640
    assert list(desk.folder.glob("kubeconfig*")) == [file]


def test_tokens_that_cannot_be_saved_are_remembered(desk, issuer, caplog):
    issuer.lifetime = 5
    file = log_in(desk, issuer, "")
    before = yaml.safe_load(file.read_text())
    lock = desk.save("", "kubeconfig.lock")
    desk.with_api(get)
    assert desk.witness.calls[0]["authorization"] == [f"Bearer {issuer.issued[1]}"]
    assert (yaml.safe_load(file.read_text()), lock.exists()) == (before, True)
    assert "were not saved" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    ("token", "refresh_token", "words"),
    [
        (SECRET, "", "not a JWT"),
        (id_token(-1), "", "no refresh-token"),
        (id_token(-1), f"{SECRET}-used", "answered 400 invalid_grant"),
    ],
    ids=["malformed", "expired", "revoked"],
)
def test_a_login_that_has_run_out_is_said(desk, issuer, token, refresh_token, words):
    log_in(desk, issuer, token, refresh_token)
    desk.refused(words, "log in again")
