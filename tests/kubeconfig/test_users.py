"""Each way to say who we are, compared with kubectl."""

import tempfile

import pytest

from tests.kubeconfig.desk import SECRET, V1, data


def test_a_token_file_comes_before_the_token_beside_it(desk):
    desk.write({"token": "inline", "tokenFile": "token"})
    assert desk.agreed()["authorization"] == ["Bearer inline"]
    desk.save("  from-file\r\n", "token")
    assert desk.agreed()["authorization"] == ["Bearer from-file"]


def test_basic_authentication(desk):
    desk.write({"username": "zoë", "password": "a:b"})
    assert desk.agreed()["authorization"] == ["Basic em/DqzphOmI="]


def test_impersonation(desk):
    extra = {"example.com/Scopes 100%": ["a", "b"]}
    desk.write(
        {
            "token": "t",
            "as": "zoë",
            "as-uid": "7",
            "as-groups": ["dev", "ops"],
            "as-user-extra": extra,
        }
    )
    call = desk.agreed()
    assert (call["impersonate-user"], call["impersonate-uid"]) == (["zoë"], ["7"])
    assert call["impersonate-group"] == ["dev", "ops"]
    assert call["impersonate-extra-example.com%2fscopes%20100%25"] == ["a", "b"]


def test_a_client_certificate_needs_no_writable_folder(desk, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(desk.folder / "missing"))
    bob = desk.keys["bob"]
    user = {"client-certificate-data": data(bob.file), "client-key-data": data(bob.key_file)}
    ca = {"certificate-authority": None, "certificate-authority-data": data(desk.folder / "ca.crt")}
    desk.write(user, ca)
    assert desk.agreed()["certificate"] == "bob"


def test_a_certificate_and_a_token_are_both_sent(desk):
    anne = desk.keys["anne"]
    desk.write(
        {"client-certificate": str(anne.file), "client-key-data": data(anne.key_file), "token": "t"}
    )
    assert desk.agreed().items() >= {"certificate": "anne", "authorization": ["Bearer t"]}.items()
    desk.write({"client-certificate": str(anne.file), "client-key": str(desk.keys["bob"].key_file)})
    desk.refused("matching pair")


@pytest.mark.parametrize(
    ("user", "words"),
    [
        ({}, "needs a user with a token"),
        ({"tokenFile": "missing"}, "missing: No such file"),
        ({"tokenFile": "runs"}, "the token is empty"),
        ({"token": f"{SECRET}\nmore"}, "one line"),
        ({"token": SECRET, "username": "anne"}, "not both"),
        ({"token": SECRET, "as-groups": ["x"]}, "need a user in `as`"),
        ({"token": SECRET, "as": "a\nb"}, "one line"),
        ({"client-certificate": "ca.crt"}, "needs client-key"),
        ({"client-certificate": "ca.crt", "client-certificate-data": "YQ=="}, "not both"),
        ({"auth-provider": {"name": "gcp"}}, "use exec"),
        ({"auth-provider": {"name": "oidc"}}, "needs idp-issuer-url"),
        ({"auth-provider": {"name": "oidc"}, "exec": {"command": "x"}}, "not both"),
    ],
)
def test_a_wrong_user_is_named(desk, user, words):
    desk.write(user)
    desk.refused("kubeconfig: user 'main'", words)


@pytest.mark.parametrize("with_cluster", [False, True])
def test_a_plugin_is_told_what_kubectl_tells_it(desk, monkeypatch, with_cluster):
    monkeypatch.setenv("TEAM", "inherited")
    settings = {"args": ["a b"], "env": [{"name": "TEAM", "value": "blue"}]}
    extension = {"name": "client.authentication.k8s.io/exec", "extension": {"audience": ["x", 1]}}
    desk.write(
        {"exec": desk.plugin.settings | settings | {"provideClusterInfo": with_cluster}},
        {"tls-server-name": "localhost", "disable-compression": True, "extensions": [extension]},
    )
    desk.plugin.gives(token="issued")
    assert desk.agreed()["authorization"] == ["Bearer issued"]
    ours, kubectls = desk.plugin.runs
    assert ours == kubectls
    assert (ours[:2], "cluster" in ours[2]["spec"]) == ([["a b"], "blue"], with_cluster)


def test_a_plugin_on_the_path_may_give_a_certificate(desk, monkeypatch):
    monkeypatch.setenv("PATH", str(desk.folder), prepend=":")
    desk.write({"exec": {"apiVersion": f"{V1}beta1", "command": "plugin"}})
    certificate, key = desk.keys["anne"].file.read_text(), desk.keys["anne"].key_file.read_text()
    desk.plugin.gives(f"{V1}beta1", clientCertificateData=certificate, clientKeyData=key)
    assert desk.agreed()["certificate"] == "anne"


def test_a_written_token_comes_before_a_plugin(desk):
    desk.write({"exec": desk.plugin.settings, "token": "written"})
    assert (desk.agreed()["authorization"], desk.plugin.runs) == (["Bearer written"], [])


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        ({"args": [SECRET]}, "", "failed with exit code 3"),
        ({}, SECRET, "printed no ExecCredential"),
        ({}, '{"status": ' + SECRET, "it must be JSON"),
        ({}, {}, "neither a token nor a certificate"),
        ({}, {"clientKeyData": SECRET}, "but not both"),
        ({}, {"token": SECRET, "expirationTimestamp": "soon"}, "status.expirationTimestamp"),
        ({"apiVersion": f"{V1}beta1"}, {"token": SECRET}, f"answers in {V1}"),
        ({"apiVersion": f"{V1}alpha1"}, {"token": SECRET}, "set exec.apiVersion to client"),
        ({"interactiveMode": None}, {"token": SECRET}, "set exec.interactiveMode"),
        ({"interactiveMode": "Always"}, {"token": SECRET}, "needs a terminal"),
        ({"env": [{"value": SECRET}]}, {"token": SECRET}, "a name for each"),
        ({"command": "absent", "installHint": "Ask IT"}, {}, "absent is not installed. Ask IT"),
        ({"command": "./ca.crt"}, {}, "cannot be run"),
    ],
)
def test_a_plugin_that_fails_lets_nothing_be_sent(desk, settings, status, words):
    desk.write({"exec": desk.plugin.settings | settings})
    desk.plugin.prints(status) if isinstance(status, str) else desk.plugin.gives(**status)
    desk.refused("user 'main'", words)
