"""Requests, watches and commands all follow the kubeconfig, on a real API server."""

import json

import pytest

from testbed.processes import wait_for
from testbed.proxy import Fault
from testbed.tunnel import running_tunnel
from tests.kubeconfig.desk import SECRET, Plugin

A, B = (f"user:{name} viewer doc:1" for name in "ab")
BY_WATCHES_ALONE = "--resync-interval=3600"


def edited(kubeconfig, folder, user, cluster=None):
    config = json.loads(kubeconfig.read_text())
    config["users"][0]["user"] = user
    config["clusters"][0]["cluster"] |= cluster or {}
    (folder / "config").write_text(json.dumps(config))
    return folder / "config"


@pytest.mark.parametrize("scheme", ["http", "socks5"])
def test_the_operator_impersonates_through_a_proxy(lone, start_operator, stack, tmp_path, scheme):
    """The token's own account may do nothing but impersonate, and only the proxy knows the host."""
    name = f"{lone.name}-impersonator"
    lone.apply("ServiceAccount", "weak")
    lone.kubectl("create", "clusterrole", name, "--verb=impersonate", "--resource=users,groups")
    account = f"--serviceaccount={lone.name}:weak"
    lone.kubectl("create", "clusterrolebinding", name, f"--clusterrole={name}", account)
    lone.kubectl("create", "rolebinding", "ops", "--clusterrole=cluster-admin", "--group=ops")
    token = lone.kubectl("create", "token", "weak").stdout.strip()
    tunnel = stack.enter_context(running_tunnel())
    cluster = {
        "server": f"https://api.test:{lone.cluster.port}",
        "tls-server-name": "localhost",
        "proxy-url": f"{scheme}://anne:{SECRET}@{tunnel.address}",
    }
    user = {"token": token, "as": "anne", "as-groups": ["other", "ops"]}
    kubeconfig = edited(lone.cluster.kubeconfig, tmp_path, user, cluster)
    operator = start_operator(BY_WATCHES_ALONE, kubeconfig=kubeconfig)
    lone.with_model().tuples("t", A)
    lone.holds(A)
    assert set(tunnel.asked) == {("api.test", f"anne:{SECRET}")}
    assert SECRET not in operator.log.read_text()


def test_a_command_has_only_the_rights_of_whom_it_impersonates(lone, tmp_path):
    user = {"token": lone.cluster.token, "as": "nobody"}
    flag = f"--kubeconfig={edited(lone.cluster.kubeconfig, tmp_path, user)}"
    ours, kubectls = lone.fgaops("status", flag), lone.kubectl("get", "fga", flag, check=False)
    assert ours.returncode == 2
    assert all('User "nobody" cannot list' in done.stderr for done in (ours, kubectls))


def test_a_plugin_that_fails_for_a_while_never_makes_us_anonymous(
    lone, start_operator, api_proxy, tmp_path
):
    plugin = Plugin(tmp_path)
    plugin.gives(token=lone.cluster.token)
    kubeconfig = edited(api_proxy.kubeconfig, tmp_path, {"exec": plugin.settings})
    operator = start_operator(BY_WATCHES_ALONE, kubeconfig=kubeconfig)
    lone.with_model()
    assert len(plugin.runs) == 1

    plugin.fails()
    api_proxy.fail(Fault(status=401), lambda call: call.is_watch, times=1)
    api_proxy.cut_watches()
    wait_for(lambda: len(plugin.runs) > 3)
    lone.tuples("t", B)
    plugin.gives(token=lone.cluster.token)
    lone.holds(B)
    assert {call.authorization for call in api_proxy.calls} == {f"Bearer {lone.cluster.token}"}
    assert "failed with exit code 3" in operator.log.read_text()
