"""Envoy signs for S3, so that a client needs only its JWT. This S3 checks signatures."""

import json
import re
import sys

import boto3
import httpx
import pytest
from botocore.config import Config

from testbed import wheels
from testbed.issuer import running_issuer
from testbed.processes import Process, free_port
from tests.e2e.gateway.file_sharing import EXAMPLE, is_listening, patient_config

EVERYTHING = {"Effect": "Allow", "Action": "s3:*", "Resource": "*"}


@pytest.fixture
def s3(stack, tmp_path):
    """Its port, and a key. After the calls that set it up, it asks for signatures."""
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host=127.0.0.1", f"--port={port}"]
    process = stack.enter_context(Process(command, tmp_path / "s3.log"))
    process.wait_until(lambda: is_listening(port))
    url = f"http://127.0.0.1:{port}"
    session = boto3.Session("a", "b", region_name="us-east-1")
    iam, storage = (
        session.client(name, endpoint_url=url, config=Config(proxies={})) for name in ("iam", "s3")
    )
    iam.create_user(UserName="proxy")
    policy = json.dumps({"Version": "2012-10-17", "Statement": [EVERYTHING]})
    iam.put_user_policy(UserName="proxy", PolicyName="s3", PolicyDocument=policy)
    key = iam.create_access_key(UserName="proxy")["AccessKey"]
    storage.create_bucket(Bucket="shared")
    httpx.post(f"{url}/moto-api/reset-auth", content="0", trust_env=False).raise_for_status()
    return port, key


def test_a_client_needs_only_its_jwt(home, start_gateway, s3, stack, tmp_path):
    issuer, (s3_port, key) = stack.enter_context(running_issuer()), s3
    home.apply_and_wait(EXAMPLE)
    config = patient_config()
    config["forward_auth"]["routes"][0] |= {
        "s3": True,
        "hosts": ["127.0.0.1"],
        "derive_parents": True,
    }
    gateway = start_gateway(
        config, environment={"FILES_NAMESPACE": home.name, "ISSUER": issuer.url}
    )

    def start_envoy(secret):
        ports = {"8000": free_port(), "8080": gateway.url.rpartition(":")[2], "9000": s3_port}
        example = (EXAMPLE / "proxy" / "envoy-s3.yaml").read_text()
        file = tmp_path / f"{ports['8000']}.yaml"
        file.write_text(re.sub("|".join(ports), lambda m: str(ports[m[0]]), example))
        command = [wheels.ENVOY.path(), "-c", file, "--concurrency", 1, "--disable-hot-restart"]
        keys = {"AWS_ACCESS_KEY_ID": key["AccessKeyId"], "AWS_SECRET_ACCESS_KEY": secret}
        envoy = stack.enter_context(Process(command, file.with_suffix(".log"), environment=keys))
        envoy.wait_until(lambda: is_listening(ports["8000"]))
        headers = {"authorization": f"Bearer {issuer.token('bob')}"}
        return httpx.Client(
            base_url=f"http://127.0.0.1:{ports['8000']}", headers=headers, trust_env=False
        )

    bob = start_envoy(key["SecretAccessKey"])
    assert bob.put("/shared/docs/new%20plan.txt", content="plan").status_code == 200
    assert bob.get("/shared/docs/new%20plan.txt").text == "plan"
    assert "new plan.txt" in bob.get("/shared", params={"list-type": 2, "prefix": "docs/"}).text
    assert bob.put("/shared/payroll/x", content="").headers["x-openfga-decision"] == "denied"
    assert bob.get("/shared/docs/a", headers={"authorization": "Bearer x"}).status_code == 401
    assert "SignatureDoesNotMatch" in start_envoy("wrong").get("/shared/docs/new%20plan.txt").text
