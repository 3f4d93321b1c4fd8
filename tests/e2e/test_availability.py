"""Leadership, credentials for the cluster, and never idling green."""

import asyncio
import json
import signal
from base64 import b64encode

from fgaops.cluster import credentials, pod
from fgaops.cluster.api import Api
from testbed.cluster import running_cluster
from testbed.processes import wait_for
from testbed.programs import installed
from testbed.proxy import HANG, Fault

A, B = (f"user:{name} viewer doc:1" for name in "ab")


def leads(operator):
    return operator.metric("fgaops_leader") == 1


def start_pair(start_operator, *flags, **leader_options):
    leader = start_operator(*flags, elect=True, **leader_options)
    wait_for(lambda: leads(leader))
    return leader, start_operator(*flags, elect=True)


def test_sigterm_finishes_the_batch_and_hands_over(lone, start_operator, proxy):
    leader, standby = start_pair(start_operator, "--lease-duration=600", url=proxy.url)
    lone.with_model()
    wait_for(lambda: standby.metric("fgaops_resources", state="ready") == 2)
    assert not leads(standby)
    proxy.fail(Fault(status=200, body="{}", forward=True, delay=0.3), lambda c: c.is_tuple_write)
    lone.tuples("t", A)
    wait_for(lambda: any(call.is_tuple_write for call in proxy.calls))
    leader.popen.terminate()
    assert leader.popen.wait(30) == 0
    lone.ready("FGATuple", "t")
    lone.tuples("t", B)
    lone.holds(B)  # long before the Lease would run out
    assert standby.metric("fgaops_tuples_written_total") == 1


def test_a_standby_leads_after_sigkill(lone, start_operator):
    leader, standby = start_pair(start_operator, "--lease-duration=6")
    lone.with_model()
    leader.stop()
    lone.tuples("t", A)
    lone.holds(A)
    assert leads(standby)


def test_a_frozen_and_thawed_leader_writes_nothing(lone, start_operator, proxy, api_proxy):
    options = {"url": proxy.url, "kubeconfig": api_proxy.kubeconfig}
    leader, standby = start_pair(start_operator, "--lease-duration=6", **options)
    lone.with_model()
    proxy.fail(Fault(status=500, delay=0.5), lambda call: call.is_tuple_write)
    lone.tuples("t", A)
    wait_for(lambda: any(call.is_tuple_write for call in proxy.calls))
    leader.popen.send_signal(signal.SIGSTOP)  # with a grant that it means to send again
    wait_for(lambda: leads(standby))
    lone.delete("FGATuple", "t")
    proxy.heal()
    proxy.calls.clear()
    api_proxy.calls.clear()
    leader.popen.send_signal(signal.SIGCONT)
    assert leader.popen.wait(30) == 1
    assert not any(call.is_tuple_write for call in proxy.calls)
    assert [c for c in api_proxy.calls if c.method != "GET" and "/leases" not in c.path] == []
    assert lone.stored() == {}


def test_token_rotation_and_a_spurious_401_are_survived(lone, start_operator, api_proxy):
    operator = start_operator(kubeconfig=api_proxy.kubeconfig, elect=True)
    lone.with_model()
    api_proxy.fail(Fault(status=401), lambda call: True, times=3)
    api_proxy.cut_watches()
    lone.tuples("t", A)
    lone.holds(A)

    lone.apply("ServiceAccount", "next")
    role = ["--clusterrole=cluster-admin", f"--serviceaccount={lone.name}:next"]
    lone.kubectl("create", "rolebinding", "next", *role)
    token = lone.kubectl("create", "token", "next").stdout.strip()
    lone.cluster.write_kubeconfig(api_proxy.kubeconfig, url=api_proxy.url, token=token)
    api_proxy.fail(Fault(status=401), lambda call: token not in call.authorization)
    api_proxy.cut_watches()
    lone.tuples("t", B)
    lone.holds(B)
    assert operator.popen.poll() is None


def test_a_kubeconfig_with_a_client_certificate_works_and_leaves_no_key(
    lone, start_operator, tmp_path
):
    lone.kubectl("create", "rolebinding", "cert", "--clusterrole=cluster-admin", "--user=testbed")
    config, certificate = json.loads(lone.cluster.kubeconfig.read_text()), lone.cluster.certificate
    files = {"client-certificate-data": certificate.file, "client-key-data": certificate.key_file}
    config["users"][0]["user"] = {
        name: b64encode(file.read_bytes()).decode() for name, file in files.items()
    }
    (tmp_path / "config").write_text(json.dumps(config))
    operator = start_operator(kubeconfig=tmp_path / "config")
    lone.with_model()
    operator.popen.terminate()
    assert operator.popen.wait(30) == 0
    assert set(tmp_path.iterdir()) == {tmp_path / "config", operator.log}


def test_a_pods_own_account_is_used_in_a_cluster(lone, tmp_path, monkeypatch):
    (tmp_path / "token").write_text(lone.cluster.token)
    (tmp_path / "namespace").write_text("ops")
    (tmp_path / "ca.crt").write_bytes(lone.cluster.certificate.file.read_bytes())
    monkeypatch.setattr(pod, "ACCOUNT", tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("POD_NAMESPACE", raising=False)
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(lone.cluster.port))
    monkeypatch.delenv("KUBECONFIG", raising=False)

    async def namespace_of_the_login():
        async with Api(credentials.Login()) as api:
            await api.require_crds()
            return api.credentials.namespace

    assert asyncio.run(namespace_of_the_login()) == "ops"


def test_a_dead_watcher_ends_the_process(lone, start_operator, api_proxy):
    operator = start_operator(kubeconfig=api_proxy.kubeconfig)
    api_proxy.fail(Fault(status=404), lambda call: call.is_watch)
    api_proxy.cut_watches()
    assert operator.popen.wait(60) == 1
    assert "refused a watch" in operator.log.read_text()


def test_watches_that_never_deliver_fail_liveness(lone, start_operator, api_proxy):
    api_proxy.fail(HANG, lambda call: call.is_watch)
    operator = start_operator("--resync-interval=1", kubeconfig=api_proxy.kubeconfig)
    assert operator.answers("/healthz")
    numbers = iter(range(10**6))
    wait_for(
        lambda: (
            lone.config_map("c", {"n": str(next(numbers))}) and not operator.answers("/healthz")
        ),
        90,
        pause=0.05,
    )
    assert operator.popen.poll() is None


def test_logs_are_json_and_metrics_have_no_names_in_them(lone, start_operator):
    operator = start_operator(environment={"FGAOPS_LOG_FORMAT": "json"})
    lone.with_model().tuples("t", A)
    lone.tuples("bad", "a viewer doc:1")
    lone.ready("FGATuple", "t")
    wait_for(lambda: operator.metric("fgaops_resources", kind="FGATuple", state="stalled") == 1)
    assert operator.metric("fgaops_openfga_requests_total", operation="Write", result="2xx") == 1
    metrics = operator.http.get("/metrics").text
    assert lone.name not in metrics
    assert lone.store_id not in metrics
    records = [json.loads(line) for line in operator.log.read_text().splitlines()]
    assert any(r["level"] == "warning" and "TupleInvalid" in r["message"] for r in records)


def test_missing_crds_are_named_at_once():
    with running_cluster(controllers=False) as cluster:
        result = cluster.run(installed("fgaops"), "run", check=False)
    assert result.returncode == 1
    assert "fgaops crds | kubectl apply" in result.stderr
    assert "Traceback" not in result.stderr


def test_a_leader_that_has_lost_the_lease_repairs_nothing(lone, start_operator, proxy):
    """A repair needs no write to Kubernetes first, so only OpenFGA's own guard can stop it."""
    leader = start_operator("--lease-duration=28", "--lease-name=l", url=proxy.url, elect=True)
    lone.with_model().tuples("t", A)
    lone.ready("FGATuple", "t")
    taken = '{"spec": {"holderIdentity": "another"}}'
    lone.kubectl("patch", "lease", "l", "--type=merge", "-p", taken)
    wait_for(lambda: not leads(leader))
    lone.openfga.delete(lone.store_id, A)
    assert leader.popen.wait(30) == 1
    assert lone.stored() == {}


def test_a_lease_that_someone_has_edited_is_renewed_with_their_marks(lone, start_operator):
    operator = start_operator("--lease-name=l", "--lease-duration=7", elect=True)
    path = f"/apis/coordination.k8s.io/v1/namespaces/{lone.name}/leases/l"
    wait_for(lambda: lone.cluster.http.get(path).is_success)
    edit = {
        "metadata": {"labels": {"a": "b"}},
        "spec": {"acquireTime": "2026-01-01T00:00:00.000000Z"},
    }
    lone.kubectl("patch", "lease", "l", "--type=merge", "-p", json.dumps(edit))
    edited = lone.cluster.http.get(path).json()
    wait_for(lambda: lone.cluster.http.get(path).json()["spec"] != edited["spec"], 10)
    assert lone.cluster.http.get(path).json()["metadata"]["labels"] == {"a": "b"}
    assert operator.metric("fgaops_leader") == 1
