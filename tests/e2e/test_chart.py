"""The chart, with the real Helm. No pod runs, so the test plays the kubelet."""

import base64
import json
from contextlib import ExitStack

import pytest
import yaml

from testbed.cluster import ROOT, running_cluster
from testbed.openfga import running_openfga
from testbed.processes import wait_for
from testbed.programs import HELM
from testbed.service import Service
from tests.e2e.space import MODEL, Space

CHART = ROOT / "charts" / "fgaops"
A, B = (f"user:{name} viewer doc:1" for name in "ab")


@pytest.fixture(scope="module")
def cluster():
    with running_cluster() as cluster:
        cluster.kubectl("create", "namespace", "ops")
        restricted = (
            f"pod-security.kubernetes.io/{mode}=restricted" for mode in ("enforce", "warn")
        )
        cluster.kubectl("label", "namespace", "ops", *restricted)
        cluster.kubectl("-n", "ops", "create", "secret", "generic", "fga", "--from-literal=key=k")
        yield cluster


@pytest.fixture(scope="module")
def openfga():
    with running_openfga(token="k") as server:
        yield server


def helm(cluster, *arguments, check=True):
    return cluster.run(HELM.path(), *arguments, check=check)


def install(cluster, **values):
    file = cluster.folder / "values.json"
    file.write_text(json.dumps(values))
    return helm(cluster, "upgrade", "--install", "fgaops", CHART, "-n", "ops", "-f", file)


def run_pod(cluster, deployment, folder):
    """The container's own arguments, variables, files and account; only the port is ours."""

    def get(kind, name):
        return json.loads(cluster.kubectl("-n", "ops", "get", kind, name, "-o=json").stdout)

    pod = get("deployment", deployment)["spec"]["template"]["spec"]
    [container], [volume] = pod["containers"], pod["volumes"]
    folder.mkdir()
    for source in volume["projected"]["sources"]:
        if secret := source.get("secret"):
            for item in secret["items"]:
                content = get("secret", secret["name"])["data"][item["key"]]
                (folder / item["path"]).write_bytes(base64.b64decode(content))
        else:
            for name, text in get("configmap", source["configMap"]["name"])["data"].items():
                (folder / name).write_text(text)
    mount = container["volumeMounts"][0]["mountPath"]
    arguments = [
        a.replace(mount, str(folder)) for a in container["args"] if not a.startswith("--listen")
    ]
    environment = {variable["name"]: variable["value"] for variable in container.get("env", ())}
    token = cluster.kubectl(
        "-n", "ops", "create", "token", pod["serviceAccountName"]
    ).stdout.strip()
    kubeconfig = cluster.write_kubeconfig(folder / "kubeconfig", token=token, namespace="ops")
    service = Service(arguments, kubeconfig, folder, environment=environment)
    service.wait_until_ready()
    assert service.answers(container["livenessProbe"]["httpGet"]["path"])
    return service


def may(cluster, who, *action):
    return cluster.kubectl("auth", "can-i", f"--as={who}", *action, check=False).returncode == 0


def test_lint_install_upgrade_and_uninstall(cluster):
    helm(cluster, "lint", "--strict", CHART)
    assert "No fgaops image is published" in install(cluster).stdout
    cluster.wait_for_crds()
    space = Space(cluster, None)
    space.store(suspend=True)
    names = (f"p{n}" for n in range(10**6))
    wait_for(
        lambda: (
            space.try_apply(
                "FGAStore", next(names), {"k8s.io/x": "y"}, spec={"suspend": True}
            ).is_error
        )
    )

    everything = {"networkPolicy": {"enabled": True}, "dashboard": {"enabled": True}}
    upgraded = install(cluster, **everything, gateway={"enabled": True, "noAuth": True})
    assert "PodSecurity" not in upgraded.stderr
    for role in ("view", "edit", "admin"):
        space.kubectl("create", "rolebinding", role, f"--clusterrole={role}", f"--user={role}")
    wait_for(lambda: may(cluster, "admin", "create", "fgastores", "-n", space.name))
    wait_for(lambda: may(cluster, "edit", "create", "fgatuples", "-n", space.name))
    wait_for(lambda: may(cluster, "view", "list", "fgamodels", "-n", space.name))
    assert not may(cluster, "view", "create", "fgatuples", "-n", space.name)
    assert not may(cluster, "edit", "create", "fgastores", "-n", space.name)
    assert not may(
        cluster, "admin", "update", "fgatuples", "--subresource=status", "-n", space.name
    )

    helm(cluster, "uninstall", "fgaops", "-n", "ops")
    assert "deletionTimestamp" not in space.get("FGAStore", "s")["metadata"]


@pytest.mark.parametrize("scope", ["cluster", "namespaces"])
def test_the_rendered_containers_work_under_their_own_rbac(cluster, openfga, tmp_path, scope):
    space = Space(cluster, openfga)
    callers = [{"token": "${TOKEN}", "namespaces": [space.name]}]
    install(
        cluster,
        openfga={"url": openfga.url, "tokenSecretRef": {"name": "fga", "key": "key"}},
        watchNamespaces=[space.name] if scope == "namespaces" else [],
        tenancy={"strict": True},
        gateway={
            "enabled": True,
            "config": {"callers": callers},
            "extraEnv": [{"name": "TOKEN", "value": "t"}],
        },
    )
    cluster.wait_for_crds()
    account = "system:serviceaccount:ops:fgaops"
    assert may(cluster, account, "list", "secrets", "-n", "default") == (scope == "cluster")
    assert not may(cluster, f"{account}-gateway", "patch", "fgamodels", "-n", space.name)
    with ExitStack() as stack:
        operator = stack.enter_context(run_pod(cluster, "fgaops", tmp_path / "operator"))
        gateway = stack.enter_context(run_pod(cluster, "fgaops-gateway", tmp_path / "gateway"))
        space.store(deletionPolicy="Delete")
        for number, declared in enumerate((A, B)):
            dsl = MODEL.replace("type team", f"type v{number}\ntype team")
            space.model(
                dsl=dsl, labels={"a": "b"}, publish={"configMapName": "ids"}, revisionHistoryLimit=1
            )
            space.tuples("t", declared)
            space.ready("FGAModel", "m")
            space.holds(declared)
        answer = gateway.http.post(
            f"/namespaces/{space.name}/models/m/access/v1/evaluation",
            json={"subject": "user:b", "action": {"name": "read"}, "resource": "doc:1"},
            headers={"authorization": "Bearer t"},
        )
        assert answer.json() == {"decision": True}
        space.event("ModelPublished")
        space.model(dsl=dsl)
        space.gone("ConfigMap", "ids")
        space.kubectl("delete", "fgatuples,fgamodels,fgastores", "--all")
        assert openfga.stores(f"{space.name}/s") == []
        operator.popen.terminate()
        assert operator.popen.wait(30) == 0
        assert "403" not in " ".join(
            json.loads(line)["message"].replace(space.name, "")
            for line in operator.log.read_text().splitlines()
            if "answered" in line
        )


def test_helm_waits_for_resources_and_fails_on_a_broken_model(cluster, openfga, tmp_path):
    install(cluster, openfga={"url": openfga.url, "tokenSecretRef": {"name": "fga", "key": "key"}})
    cluster.wait_for_crds()
    chart = tmp_path / "permissions"
    (chart / "templates").mkdir(parents=True)
    (chart / "Chart.yaml").write_text("apiVersion: v2\nname: permissions\nversion: 1.0.0\n")
    for file in (ROOT / "examples" / "quickstart").iterdir():
        (chart / "templates" / file.name).write_text(file.read_text())
    space = Space(cluster, openfga)
    release = ["upgrade", "--install", "p", chart, "-n", space.name, "--wait", "--timeout=200s"]
    with run_pod(cluster, "fgaops", tmp_path / "operator"):
        helm(cluster, *release)
        store_id = space.status("FGATuple", "roadmap")["storeId"]
        assert openfga.check(store_id, "user:anne viewer document:roadmap")
        model = chart / "templates" / "model.yaml"
        model.write_text(model.read_text().replace("or editor", "or nobody"))
        failed = helm(cluster, *release, check=False)
        assert failed.returncode == 1
        assert "Failed" in failed.stderr
        assert "deadline" not in failed.stderr


@pytest.mark.parametrize(
    ("setting", "words"),
    [("openfga.ulr=x", "ulr"), ("gateway.enabled=true", "gateway.config.callers")],
)
def test_wrong_values_are_refused(cluster, setting, words):
    assert words in helm(cluster, "template", CHART, "--set", setting, check=False).stderr


def test_monitoring_objects_select_the_metrics_service(cluster):
    enabled = "serviceMonitor.enabled=true,prometheusRule.enabled=true,serviceMonitor.labels.a=b"
    rendered = helm(cluster, "template", "x", CHART, "-n", "ops", "--set", enabled).stdout
    objects = {item["kind"]: item for item in yaml.safe_load_all(rendered) if item}
    service = objects["Service"]["metadata"]
    assert (
        objects["ServiceMonitor"]["spec"]["selector"]["matchLabels"].items()
        <= service["labels"].items()
    )
    rules = objects["PrometheusRule"]["spec"]["groups"][0]["rules"]
    with_the_gateway = service["name"].replace("-metrics", "-(metrics|gateway)")
    selectors = f'job="{service["name"]}"', f'job=~"{with_the_gateway}"'
    assert all(any(selector in rule["expr"] for selector in selectors) for rule in rules)
