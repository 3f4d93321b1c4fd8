"""boto3, through the real proxies, to a local S3."""

import io
import re
import sys

import boto3
import pytest
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import ClientError

from testbed.issuer import running_issuer
from testbed.processes import Process, free_port
from tests.e2e.gateway import test_proxies as proxies
from tests.e2e.gateway.file_sharing import EXAMPLE, is_listening, patient_config, send, start_proxy

BUCKET = {"Bucket": "shared"}
SECRET = {"Key": "payroll/2026.csv", **BUCKET}
MINE = {"Key": "docs/new/q2 plan+.pdf", **BUCKET}


def client_of(port, token=""):
    keys = {"aws_access_key_id": "a", "aws_secret_access_key": "b", "region_name": "us-east-1"}
    settings = Config(retries={"max_attempts": 0}, proxies={})
    client = boto3.client("s3", endpoint_url=f"http://127.0.0.1:{port}", config=settings, **keys)
    client.meta.events.register(
        "before-send", lambda request, **_: request.headers.update({"x-user": token})
    )
    return client


@pytest.fixture(scope="module")
def issuer(module_stack):
    return module_stack.enter_context(running_issuer())


@pytest.fixture(scope="module")
def s3_port(module_stack, tmp_path_factory):
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "--host=127.0.0.1", f"--port={port}"]
    process = module_stack.enter_context(Process(command, tmp_path_factory.mktemp("s3") / "log"))
    process.wait_until(lambda: is_listening(port))
    client_of(port).create_bucket(**BUCKET)
    client_of(port).put_object(**SECRET, Body=b"salaries")
    return port


@pytest.fixture(scope="module")
def gateway(home, start_gateway, issuer):
    home.apply_and_wait(EXAMPLE)
    config = patient_config()
    config["forward_auth"]["routes"][0] |= {
        "s3": True,
        "hosts": ["127.0.0.1"],
        "derive_parents": True,
        "token_header": "X-User",
    }
    return start_gateway(config, environment={"FILES_NAMESPACE": home.name, "ISSUER": issuer.url})


@pytest.fixture(scope="module", params=[proxies.TestTraefik, proxies.TestEnvoy, proxies.TestCaddy])
def port(request, gateway, s3_port, module_stack, tmp_path_factory):
    proxy, folder, port = request.param, tmp_path_factory.mktemp("proxy"), free_port()
    changes = {"8000": port, "8080": gateway.url.rpartition(":")[2], "9000": s3_port}
    changes["/shared/"] = "/shared"
    if proxy is proxies.TestTraefik:
        changes["/forward-auth"] = "/forward-auth/"
    example = (EXAMPLE / "proxy" / proxy.file).read_text()
    (folder / proxy.file).write_text(
        re.sub("|".join(changes), lambda m: str(changes[m[0]]), example)
    )
    command = [proxy.program.path(), *proxy.arguments.format(port=port).split()]
    return start_proxy(module_stack, command, folder, port)


@pytest.fixture(scope="module")
def bob(port, issuer):
    """An editor of docs/."""
    return client_of(port, issuer.token("bob"))


def test_an_editor_uploads_copies_and_lists(bob):
    part = 5 * 1024 * 1024
    transfer = TransferConfig(multipart_threshold=part, multipart_chunksize=part)
    bob.upload_fileobj(io.BytesIO(b"x" * (part + 1)), *reversed(MINE.values()), Config=transfer)
    assert bob.head_object(**MINE)["ContentLength"] == part + 1
    bob.put_object(**MINE, Body=b"plan", Metadata={"by": "bob"})
    bob.copy_object(**BUCKET, Key="docs/copy", CopySource=MINE)
    assert bob.get_object(**BUCKET, Key="docs/copy")["Body"].read() == b"plan"
    upload = {"UploadId": bob.create_multipart_upload(**MINE)["UploadId"], **MINE}
    bob.list_parts(**upload)
    bob.list_multipart_uploads(**BUCKET, Prefix="docs/")
    bob.abort_multipart_upload(**upload)
    listed = bob.list_objects_v2(**BUCKET, Prefix="docs/")["Contents"]
    assert [item["Key"] for item in listed] == ["docs/copy", MINE["Key"]]


@pytest.mark.parametrize(
    ("call", "arguments"),
    [
        ("put_object", {"Key": "payroll/new", **BUCKET}),
        ("put_object", {"ACL": "public-read", **MINE}),
        ("put_object", {"GrantRead": "id=x", **MINE}),
        ("put_object_acl", {"ACL": "private", **MINE}),
        ("put_object_tagging", {"Tagging": {"TagSet": []}, **MINE}),
        ("delete_object", MINE),
        ("delete_objects", {"Delete": {"Objects": [{"Key": "docs/copy"}]}, **BUCKET}),
        ("copy_object", {"CopySource": SECRET, **MINE}),
        ("copy_object", {"CopySource": "other/docs/a.pdf", **MINE}),
        ("copy_object", {"CopySource": "shared/docs/../payroll/2026.csv", **MINE}),
        ("upload_part_copy", {"CopySource": SECRET, "PartNumber": 1, "UploadId": "u", **MINE}),
        ("list_objects_v2", BUCKET),
        ("list_objects_v2", {"Prefix": "docs", **BUCKET}),
        ("list_objects_v2", {"Prefix": "docs/../", **BUCKET}),
        ("list_object_versions", {"Prefix": "docs/", **BUCKET}),
        ("get_bucket_policy", BUCKET),
    ],
)
def test_an_editor_does_no_more(bob, call, arguments):
    with pytest.raises(ClientError) as refused:
        getattr(bob, call)(**arguments)
    answer = refused.value.response["ResponseMetadata"]
    assert (answer["HTTPStatusCode"], answer["HTTPHeaders"]["x-openfga-decision"]) == (
        403,
        "denied",
    )


def test_a_host_cannot_name_another_bucket(port, issuer):
    forged = {"host": "other.localhost", "x_forwarded_host": "127.0.0.1"}
    status, body, _ = send(port, "GET", "/shared/docs/a", x_user=issuer.token("bob"), **forged)
    assert (status, "no_route" in body) == (403, True)
