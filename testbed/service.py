"""`fgaops run` and `fgaops gateway` as child processes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

from testbed.processes import Process, free_port
from testbed.programs import installed


class Service(Process):
    def __init__(
        self,
        arguments: Sequence[str | Path],
        kubeconfig: Path,
        folder: Path,
        *,
        environment: Mapping[str, str] | None = None,
        program: str | Path | None = None,
    ) -> None:
        address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{address}"
        self.http = httpx.Client(base_url=self.url, timeout=30, trust_env=False, verify=False)
        super().__init__(
            [program or installed("fgaops"), *arguments, f"--listen={address}"],
            folder / f"{arguments[0]}-{address[-5:]}.log",
            environment={"KUBECONFIG": str(kubeconfig), **(environment or {})},
        )

    def answers(self, path: str = "/readyz") -> bool:
        with suppress(httpx.TransportError):
            return self.http.get(path).is_success
        return False

    def wait_until_ready(self) -> None:
        self.wait_until(self.answers)

    def metric(self, name: str, **labels: str) -> float:
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )
