"""The chart's alerts: their timing by promtool, and their conditions on a real scrape."""

import subprocess
from pathlib import Path

import pytest
import yaml

from testbed.openfga import running_openfga
from testbed.processes import wait_for
from testbed.programs import HELM, installed
from testbed.ship import helm
from testbed.ship.prometheus import running_prometheus
from tests.e2e.space import Space

TIMING = Path(__file__).with_name("alert_timing.yaml")
A = "user:a viewer doc:1"
FAILED_SHARE = (
    'sum(fgaops_openfga_requests_total{result="unreachable"}) / sum(fgaops_openfga_requests_total)'
)


@pytest.fixture(scope="module")
def rules(cluster, release):
    enabled = "--set=prometheusRule.enabled=true"
    command = ("template", "fgaops", release.chart, "-n", helm.NAMESPACE, enabled)
    rendered = filter(None, yaml.safe_load_all(cluster.run(HELM.path(), *command).stdout))
    return next(item["spec"] for item in rendered if item["kind"] == "PrometheusRule")


def test_each_alert_fires_and_clears_on_time(rules):
    timed = [test["name"] for test in yaml.safe_load(TIMING.read_text())["tests"]]
    assert sorted(timed) == sorted(rule["alert"] for rule in rules["groups"][0]["rules"])
    subprocess.run([installed("promtool"), "test", "rules", TIMING], check=True)


def test_real_trouble_raises_the_alerts(
    cluster, openfga, release, rules, start_pod, stack, tmp_path
):
    helm.install(cluster, release, openfga={"url": openfga.url}, extraArgs=["--drift-interval=0.1"])
    operator = start_pod("fgaops").wait_until_ready()
    labels = {"job": "fgaops-metrics", "namespace": helm.NAMESPACE}  # as from the ServiceMonitor
    prometheus = stack.enter_context(running_prometheus(tmp_path, rules, operator.address, labels))
    other_server = stack.enter_context(running_openfga())
    busy = Space(cluster, openfga).with_model()
    unlucky = Space(cluster, other_server).with_model(server={"url": other_server.url})
    for space in (busy, unlucky):
        space.tuples("t", A)
        space.ready("FGATuple", "t")
    wait_for(lambda: prometheus.query("fgaops_leader == 1") and not prometheus.active_alerts())

    def wait_for_alerts(*names):
        expected = {f"Fgaops{name}" for name in names}
        wait_for(lambda: prometheus.active_alerts() == expected, 90, str(expected))

    openfga.delete(busy.store_id, A)
    wait_for_alerts("DriftRepaired")

    other_server.process.stop()
    unlucky.delete("FGATuple", "t", wait=False)
    outage = ("DriftRepaired", "OpenFGAFailing", "RevocationStuck", "ResourcesNotReady")
    wait_for_alerts(*outage)
    for number in range(20):
        busy.store(f"s{number}")
        busy.model(f"m{number}", store=f"s{number}")
        busy.tuples(f"t{number}", A, storeRef={"name": f"s{number}"})
    wait_for(lambda: prometheus.query(f"{FAILED_SHARE} < 0.05"), 90, "the failures to be drowned")
    [failing] = prometheus.query("fgaops_openfga_servers_failing")
    assert failing["value"][1] == "1"
    assert "FgaopsOpenFGAFailing" in prometheus.active_alerts()
    metrics = operator.http.get("/metrics").text
    assert [word for word in (unlucky.name, "127.0.0.1") if word in metrics] == []

    operator.terminate()
    wait_for_alerts("DriftRepaired", "NoLeader")
