"""OpenFGA, in memory or on PostgreSQL, with a plain client that shares no code with fgaops."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

from testbed import programs
from testbed.postgres import Postgres
from testbed.processes import Process, clean_environment, free_port

Json = dict[str, Any]


class OpenFGA:
    def __init__(self, process: Process, url: str, database: str, token: str | None) -> None:
        self.process = process
        self.url = url
        self.database = database
        headers = {"authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=url, headers=headers, timeout=30, trust_env=False)

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            return self.http.get("/healthz").is_success
        return False

    def restart(self) -> None:
        self.process.stop()
        self.process.start()
        self.process.wait_until(self.is_ready)

    def post(self, path: str, body: Json) -> Json:
        response = self.http.post(path, json=body)
        if not response.is_success:
            raise RuntimeError(f"OpenFGA refused {path}: {response.text}")
        answer: Json = response.json()
        return answer

    def create_store(self, name: str) -> str:
        return str(self.post("/stores", {"name": name})["id"])

    def stores(self, name: str) -> list[str]:
        return [store["id"] for store in self._all("/stores", "stores") if store["name"] == name]

    def models(self, store: str) -> list[Json]:
        """Newest first."""
        return list(self._all(f"/stores/{store}/authorization-models", "authorization_models"))

    def changes(self, store: str) -> list[Json]:
        return list(self._all(f"/stores/{store}/changes", "changes"))

    def tuples(self, store: str) -> dict[str, Json | None]:
        """Each tuple as "user relation object", with its condition."""
        found, token = {}, ""
        while True:
            page = self.post(
                f"/stores/{store}/read", {"page_size": 100, "continuation_token": token}
            )
            for key in (row["key"] for row in page["tuples"]):
                found[f"{key['user']} {key['relation']} {key['object']}"] = key["condition"]
            if not (token := page["continuation_token"]):
                return found

    def write(self, store: str, *tuples: str | Json) -> None:
        for start in range(0, len(tuples), 100):
            keys = list(map(tuple_key, tuples[start : start + 100]))
            self.post(f"/stores/{store}/write", {"writes": {"tuple_keys": keys}})

    def delete(self, store: str, *tuples: str) -> None:
        self.post(
            f"/stores/{store}/write", {"deletes": {"tuple_keys": list(map(tuple_key, tuples))}}
        )

    def check(self, store: str, question: str, **more: Any) -> bool:
        answer = self.post(f"/stores/{store}/check", {"tuple_key": tuple_key(question), **more})
        return bool(answer["allowed"])

    def allowed(self, store: str, questions: Sequence[str], model_id: str = "") -> set[str]:
        """Those of the questions that get a yes. One that the model cannot answer gets none."""
        found = set()
        for start in range(0, len(questions), 50):
            checks = [
                {"tuple_key": tuple_key(question), "correlation_id": str(index)}
                for index, question in enumerate(questions[start : start + 50], start)
            ]
            request = {"checks": checks, "authorization_model_id": model_id}
            answers = self.post(f"/stores/{store}/batch-check", request)["result"]
            found |= {questions[int(n)] for n, answer in answers.items() if answer.get("allowed")}
        return found

    def _all(self, path: str, field: str) -> Iterator[Json]:
        query = {"page_size": "100", "continuation_token": ""}
        while items := (page := self.http.get(path, params=query).raise_for_status().json())[field]:
            yield from items
            if not page["continuation_token"]:
                return
            query["continuation_token"] = page["continuation_token"]


def tuple_key(spelled: str | Json) -> Json:
    if isinstance(spelled, dict):
        return spelled
    return dict(zip(("user", "relation", "object"), spelled.split(), strict=True))


@contextmanager
def running_openfga(
    *flags: str,
    postgres: Postgres | None = None,
    program: programs.Program = programs.OPENFGA,
    token: str | None = None,
) -> Iterator[OpenFGA]:
    with tempfile.TemporaryDirectory(prefix="fgaops-openfga-") as name:
        folder, address = Path(name), f"127.0.0.1:{free_port()}"
        command = [
            str(program.path()),
            "run",
            f"--http-addr={address}",
            f"--grpc-addr=127.0.0.1:{free_port()}",
            "--metrics-enabled=false",
            "--playground-enabled=false",
            "--log-level=warn",
            *flags,
        ]
        if token:
            command += ["--authn-method=preshared", f"--authn-preshared-keys={token}"]
        database = postgres.new_database() if postgres else ""
        if postgres:
            datastore = ["--datastore-engine=postgres", f"--datastore-uri={postgres.uri(database)}"]
            migrate, environment = [command[0], "migrate", *datastore], clean_environment(folder)
            subprocess.run(migrate, check=True, capture_output=True, cwd=folder, env=environment)
            command += datastore
        with Process(command, folder / "log") as process:
            server = OpenFGA(process, f"http://{address}", database, token)
            with server.http:
                process.wait_until(server.is_ready)
                yield server
