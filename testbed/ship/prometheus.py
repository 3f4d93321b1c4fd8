"""Prometheus, scraping one target under the chart's alert rules."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from testbed.cluster import Json
from testbed.processes import Process, free_port
from testbed.programs import installed


class Prometheus:
    def __init__(self, http: httpx.Client) -> None:
        self._http = http

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            return self._http.get("/-/ready").is_success
        return False

    def query(self, expression: str) -> list[Json]:
        answer = self._http.get("/api/v1/query", params={"query": expression}).raise_for_status()
        return list(answer.json()["data"]["result"])

    def active_alerts(self) -> set[str]:
        """Those whose condition holds, whether or not it has yet held for long enough."""
        return {series["metric"]["alertname"] for series in self.query("ALERTS")}


@contextmanager
def running_prometheus(
    folder: Path, rules: Json, target: str, labels: dict[str, str]
) -> Iterator[Prometheus]:
    static = {"targets": [target], "labels": labels}
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": ["rules.json"],
        "scrape_configs": [{"job_name": labels["job"], "static_configs": [static]}],
    }
    (folder / "rules.json").write_text(json.dumps(rules))
    (folder / "prometheus.json").write_text(json.dumps(settings))
    address = f"127.0.0.1:{free_port()}"
    command = [
        installed("prometheus"),
        "--config.file=prometheus.json",
        "--storage.tsdb.path=data",
        f"--web.listen-address={address}",
    ]
    with (
        Process(command, folder / "prometheus.log") as process,
        httpx.Client(base_url=f"http://{address}", trust_env=False) as http,
    ):
        prometheus = Prometheus(http)
        process.wait_until(prometheus.is_ready)
        yield prometheus
