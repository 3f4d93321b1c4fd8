"""The file-sharing example, and what must hold behind every proxy."""

import http.client
import time
from contextlib import closing, suppress

import jwt
import pytest
import yaml

from testbed.cluster import ROOT
from testbed.issuer import Issuer
from testbed.processes import Process

EXAMPLE = ROOT / "examples" / "file-sharing"
FILES = ("docs/a.pdf", "docs/q1 plan.pdf", "docs/q1%20plan.pdf", "payroll/2026.csv")


def patient_config():
    """The example's, for a machine that is busy with other tests."""
    config = yaml.safe_load((EXAMPLE / "proxy" / "gateway.yaml").read_text())
    config["forward_auth"]["routes"][0]["timeout_ms"] = 5000
    return config


def write_files(root):
    for name in FILES:
        (root / "shared" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / "shared" / name).write_text(f"content of {name}")
    return root


def is_listening(port):
    with suppress(ConnectionError):
        return send(port, "GET", "/")


def start_proxy(stack, command, folder, port):
    def is_up():
        with suppress(ConnectionError):
            return send(port, "GET", "/shared/")[0] == 401

    stack.enter_context(Process(command, folder / "log")).wait_until(is_up)
    return port


def send(port, method, path, token=None, **headers):
    """Sends the path as it is; most clients would tidy it."""
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(
            method, path, headers=headers | ({"authorization": f"Bearer {token}"} if token else {})
        )
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers


class BehindAProxy:
    """Needs the fixtures `issuer`, and `port`, on which the proxy listens."""

    status_of_a_forgery = 400

    @pytest.mark.parametrize(
        ("user", "path", "content"),
        [
            ("carol", "/shared/docs/a.pdf?download=1", "content of docs/a.pdf"),
            ("carol", "/shared/docs/%61.pdf", "content of docs/a.pdf"),
            ("bob", "/shared/docs/q1%20plan.pdf", "content of docs/q1 plan.pdf"),
            ("bob", "/shared/docs/", "a.pdf"),
            ("anne", "/shared/payroll/2026.csv", "content of payroll/2026.csv"),
        ],
    )
    def test_allowed(self, port, issuer, user, path, content):
        status, body, _ = send(port, "GET", path, issuer.token(user))
        assert (status, content in body) == (200, True)

    @pytest.mark.parametrize(
        ("user", "method", "path"),
        [
            ("carol", "GET", "/shared/docs/"),
            ("carol", "PUT", "/shared/docs/a.pdf"),
            ("bob", "GET", "/shared/payroll/2026.csv"),
            ("bob", "GET", "/shared/docs/q1%2520plan.pdf"),
            ("bob", "GET", "/shared/docs/../payroll/2026.csv"),
            ("bob", "GET", "/shared/docs/%2e%2e/payroll/2026.csv"),
            ("bob", "GET", "/shared/docs%2F..%2Fpayroll/2026.csv"),
            ("carol", "GET", "/shared/docs%2Fa.pdf"),
            ("bob", "GET", "/shared/?prefix=docs/"),
            ("bob", "GET", "/shared/docs/a.pdf?%61cl=1"),
            ("bob", "PUT", "/shared/docs/a.pdf?acl"),
            ("bob", "DELETE", "/shared/docs/a.pdf?uploadId=1"),
            ("anne", "POST", "/shared/?delete"),
        ],
    )
    def test_denied(self, port, issuer, user, method, path):
        status, _, headers = send(port, method, path, issuer.token(user))
        assert (status, headers["x-openfga-decision"]) == (403, "denied")

    def test_a_copy_needs_its_source(self, port, issuer):
        copy = {"x_amz_copy_source": "shared/payroll/2026.csv"}
        assert send(port, "PUT", "/shared/docs/a.pdf", issuer.token("bob"), **copy)[0] == 403

    def test_a_forged_header_does_not_choose_the_object(self, port, issuer):
        forged = {"x_forwarded_uri": "/shared/docs/a.pdf", "x_original_uri": "/shared/docs/a.pdf"}
        status, *_ = send(port, "GET", "/shared/payroll/2026.csv", issuer.token("carol"), **forged)
        assert status == self.status_of_a_forgery

    def test_bad_tokens_are_401(self, port, issuer):
        claims = {"sub": "anne", "iss": issuer.url, "aud": "files", "exp": time.time() + 60}
        tokens = [
            None,
            "nonsense",
            issuer.token("anne", exp=time.time() - 1),
            issuer.token("anne", exp=None),
            issuer.token("anne", aud="other"),
            issuer.token("anne", iss="http://other.example.com"),
            issuer.token(None),
            Issuer().token("anne", iss=issuer.url),
            jwt.encode(claims, None, "none"),
            jwt.encode(claims, "k" * 32, "HS256", {"kid": "1"}),
        ]
        answers = [send(port, "GET", "/shared/docs/a.pdf", token) for token in tokens]
        assert {(status, headers["www-authenticate"]) for status, _, headers in answers} == {
            (401, "Bearer")
        }
