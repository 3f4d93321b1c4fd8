"""Servers, their certificates and the proxies before them, compared with kubectl."""

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from yarl import URL

from fgaops.network.proxies import proxy_from_environment
from testbed.pki import Certificate, self_signed
from testbed.tunnel import running_tunnel
from tests.kubeconfig.desk import SECRET, Witness


def test_a_server_may_have_a_path(desk):
    desk.write(cluster={"server": f"{desk.witness.url}/k8s/clusters/c-1/?unused=1"})
    assert desk.agreed()["path"] == "/k8s/clusters/c-1/api/v1/namespaces/default/configmaps"


@pytest.mark.parametrize("scheme", ["http://", ""])
def test_no_secret_goes_to_a_server_without_tls(desk, scheme):
    server = scheme + desk.witness.plain_url.removeprefix("http://")
    desk.write({"token": SECRET, "as": "anne"}, {"server": server})
    assert desk.agreed().keys() == {"path", "impersonate-user"}
    desk.save(desk.config(cluster={"server": server}) | {"users": None})
    assert desk.agreed().keys() == {"path"}


def test_the_servers_certificate_is_checked(desk):
    desk.write(cluster={"tls-server-name": "localhost"})
    assert desk.agreed()["sni"] == "localhost"
    desk.write(cluster={"tls-server-name": "other.test"})
    desk.refused("mismatch")
    desk.write(cluster={"certificate-authority": str(desk.keys["anne"].file)})
    desk.refused("certificate verify failed")
    desk.write(cluster={"certificate-authority": None})
    desk.refused("certificate verify failed")
    desk.write(cluster={"certificate-authority": None, "insecure-skip-tls-verify": True})
    assert desk.agreed()["authorization"] == [f"Bearer {SECRET}"]


def test_the_authority_need_not_be_a_root(desk, stack):
    server, ca = desk.keys["server"], self_signed(desk.folder, "root")
    old, root = (x509.load_pem_x509_certificate(one.file.read_bytes()) for one in (server, ca))
    period = (old.not_valid_before_utc, old.not_valid_after_utc)
    signed = x509.CertificateBuilder(
        root.subject, old.subject, old.public_key(), 1, *period, list(old.extensions)
    ).sign(serialization.load_pem_private_key(ca.key_file.read_bytes(), None), hashes.SHA256())
    file = desk.save(signed.public_bytes(serialization.Encoding.PEM).decode(), "ca.crt")
    desk.witness = Witness(desk.keys | {"server": Certificate(file, server.key_file)}, stack)
    desk.write()
    assert desk.agreed()["authorization"] == [f"Bearer {SECRET}"]


def test_a_password_in_the_servers_url_is_refused_and_not_repeated(desk):
    desk.write(cluster={"server": desk.witness.url.replace("//", f"//anne:{SECRET}@")})
    with pytest.raises(Exception, match="with no credentials") as caught:
        desk.call_of_fgaops()
    assert SECRET not in str(caught.value)


def test_a_bundle_may_hold_comments(desk):
    desk.save(f"# Főtanúsítvány\n{(desk.folder / 'ca.crt').read_text()}", "ca.crt")
    desk.write()
    assert desk.agreed()["authorization"] == [f"Bearer {SECRET}"]


@pytest.mark.parametrize(
    ("cluster", "words"),
    [
        ({"insecure-skip-tls-verify": True}, "or insecure-skip-tls-verify, not both"),
        ({"certificate-authority-data": "YQ=="}, "or certificate-authority-data, not both"),
        ({"certificate-authority": "plugin"}, "in PEM form"),
        ({"certificate-authority": "runs"}, "is empty"),
        ({"server": "ftp://127.0.0.1"}, "write the server as"),
        ({"proxy-url": f"ftp://anne:{SECRET}@127.0.0.1"}, "proxy-url must be"),
    ],
)
def test_a_wrong_cluster_is_named(desk, cluster, words):
    desk.write(cluster=cluster)
    desk.refused("'main'", words)


@pytest.mark.parametrize("scheme", ["http", "https", "socks5"])
@pytest.mark.parametrize(("host", "login"), [("127.0.0.1", ""), ("api.test", f"anne:{SECRET}%40@")])
def test_proxy_url(desk, stack, monkeypatch, scheme, host, login):
    monkeypatch.setenv("NO_PROXY", "*")
    tunnel = stack.enter_context(running_tunnel(desk.keys["server"] if scheme == "https" else None))
    desk.write(
        cluster={
            "server": f"https://{host}:{desk.witness.port}",
            "tls-server-name": "localhost",
            "proxy-url": f"{scheme}://{login}{tunnel.address}",
        }
    )
    assert desk.agreed().keys() == {"path", "sni", "authorization"}
    assert tunnel.asked == [(host, login and f"anne:{SECRET}@")] * 2
    tunnel.is_refusing = True
    desk.refused("the proxy", tunnel.address)


def test_a_proxy_before_a_server_without_tls(desk):
    proxy = desk.witness.plain_url.replace("//", "//anne:pw@")
    desk.write(cluster={"server": "http://127.0.0.1:1", "proxy-url": proxy})
    assert desk.agreed()["proxy-authorization"] == ["Basic YW5uZTpwdw=="]


@pytest.mark.parametrize("variable", ["HTTPS_PROXY", "https_proxy"])
def test_the_environments_proxy_serves_all_but_loopback(desk, stack, monkeypatch, variable):
    tunnel = stack.enter_context(running_tunnel())
    monkeypatch.setenv(variable, tunnel.address)
    monkeypatch.setenv("NO_PROXY", "i.test,.api.test,api.test:1")
    for host in ("127.0.0.1", "localhost", "api.test"):
        server = f"https://{host}:{desk.witness.port}"
        desk.write(cluster={"server": server, "tls-server-name": "localhost"})
        desk.agreed()
    assert tunnel.asked == [("api.test", "")] * 2


@pytest.mark.parametrize(
    ("exceptions", "host", "is_direct"),
    [
        ("*", "a.test", True),
        ("b.test, A.test", "a.test", True),
        ("a.test", "api.a.test", True),
        ("a.test", "aa.test", False),
        (".a.test", "a.test", False),
        ("*.a.test", "api.a.test", True),
        ("*.a.test", "a.test", False),
        ("a.test:443", "a.test", True),
        ("a.test:443", "a.test:6443", False),
        ("192.0.2.0/24", "192.0.2.9", True),
        ("192.0.2.0/29", "192.0.2.9", False),
        ("192.0.2.9:6443", "192.0.2.9:6443", True),
        (".2.9", "192.0.2.9", False),
        ("2001:db8::/32", "[2001:db8::1]", True),
        ("2001:db8::1", "[2001:db8::1]", True),
        ("[2001:db8::1]:443", "[2001:db8::1]", True),
        (",:443", "a.test.", False),
        ("", "[::1]", True),
    ],
)
def test_no_proxy(exceptions, host, is_direct):
    environment = {"HTTPS_PROXY": "127.0.0.1:3128", "no_proxy": exceptions}
    assert (proxy_from_environment(URL(f"https://{host}"), environment) is None) == is_direct
