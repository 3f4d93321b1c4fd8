"""One pod of a Deployment: started, probed and stopped as by a kubelet, but never restarted."""

import secrets
import threading
import time
from contextlib import suppress
from typing import Self

import httpx

from testbed.cluster import Cluster
from testbed.processes import Process
from testbed.ship.podman import podman, podman_command
from testbed.ship.podspec import PodSpec

_LONGEST_LIFE_SECONDS = 1800  # a container outlives a test run that is killed


class Pod:
    def __init__(self, cluster: Cluster, namespace: str, deployment: str, *extra: str) -> None:
        """`extra` are flags for `podman run`, and override the spec."""
        path = f"/apis/apps/v1/namespaces/{namespace}/deployments/{deployment}"
        template = cluster.http.get(path).raise_for_status().json()["spec"]["template"]
        self.name = f"{deployment}-{secrets.token_hex(4)}"
        self.spec = PodSpec(cluster, namespace, template["spec"])
        self.address = f"127.0.0.1:{self.spec.port('http')}"
        self.http = httpx.Client(base_url=f"http://{self.address}", timeout=30, trust_env=False)
        folder = cluster.folder / self.name
        folder.mkdir()
        command = [*podman_command(), "run", "--rm", "--pull=never", f"--name={self.name}"]
        command += [f"--hostname={self.name}", f"--timeout={_LONGEST_LIFE_SECONDS}"]
        command += [*self.spec.podman_flags(folder), *extra]
        command += [self.spec.container["image"], *self.spec.container["args"]]
        self.process = Process(command, folder / "log")
        self._stopping = threading.Event()
        self._failed_probe = ""
        self._prober = threading.Thread(target=self._keep_probing, daemon=True)
        self._prober.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_probing()
        podman("rm", "--force", "--ignore", "--time=0", self.name, check=False)
        self.process.stop()
        self.http.close()
        if self._failed_probe:
            raise RuntimeError(f"{self.name} failed its {self._failed_probe}:\n{self.log[-3000:]}")

    @property
    def log(self) -> str:
        return self.process.log.read_text()

    def wait_until_ready(self) -> Self:
        self.process.wait_until(lambda: self._passes("readinessProbe"))
        return self

    def terminate(self) -> int:
        """Returns the exit code; raises where a kubelet would resort to SIGKILL."""
        self._stop_probing()
        lifecycle = self.spec.container.get("lifecycle")
        pause = lifecycle["preStop"]["sleep"]["seconds"] if lifecycle else 0
        time.sleep(pause)
        podman("kill", "--signal=TERM", self.name)
        return self.process.popen.wait(self.spec.grace_seconds - pause)

    def _keep_probing(self) -> None:
        for name in ("startupProbe", "livenessProbe"):
            probe, failures = self.spec.container[name], 0
            while not self._stopping.wait(probe["periodSeconds"]):
                failures = 0 if self._passes(name) else failures + 1
                if failures == probe["failureThreshold"]:
                    self._failed_probe = name
                    return
                if name == "startupProbe" and not failures:
                    break

    def _stop_probing(self) -> None:
        self._stopping.set()
        self._prober.join()

    def _passes(self, name: str) -> bool:
        probe = self.spec.container[name]
        url = f"http://127.0.0.1:{self.spec.port(probe['httpGet']['port'])}"
        with suppress(httpx.TransportError):
            answer = self.http.get(url + probe["httpGet"]["path"], timeout=probe["timeoutSeconds"])
            return answer.status_code < 400
        return False
