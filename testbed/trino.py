"""A one-node Trino with its OPA plugin, and TPC-H data as the catalog `lake`. Needs Java 24+."""

import hashlib
import os
import shutil
import tarfile
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx

from testbed.cache import MissingProgramError, cached
from testbed.processes import Process, free_port
from testbed.programs import installed

VERSION = "476"  # the last whose server is on Maven Central
_SHA256 = "cfd5accde17e8ebd251eeeb78aed1f490e77bb3a164d95a0f454bf8a7c1cbd3f"
_ARCHIVE = f"io/trino/trino-server/{VERSION}/trino-server-{VERSION}.tar.gz"
_PLUGINS = ("opa", "tpch")


class QueryError(Exception):
    pass


class Trino:
    def __init__(self, url: str) -> None:
        self._http = httpx.Client(base_url=url, timeout=60, trust_env=False)

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError, ValueError, QueryError):
            is_up = not self._http.get("/v1/info").json()["starting"]
            # A node announces its catalogs a while after it is up.
            return is_up and bool(self.query("probe", "SHOW SCHEMAS FROM lake"))
        return False

    def query(self, user: str, sql: str) -> list[list[Any]]:
        headers, rows = {"x-trino-user": user}, []
        answer = self._http.post("/v1/statement", content=sql, headers=headers).json()
        while True:
            rows += answer.get("data", [])
            if "error" in answer:
                raise QueryError(answer["error"]["message"])
            if "nextUri" not in answer:
                return rows
            time.sleep(0.01)
            answer = self._http.get(answer["nextUri"], headers=headers).json()


@contextmanager
def running_trino(access_control: Mapping[str, str]) -> Iterator[Trino]:
    home, port = cached(f"trino-{VERSION}/files", _unpack), free_port()
    java = Path(os.environ["JAVA_HOME"], "bin/java") if "JAVA_HOME" in os.environ else None
    with tempfile.TemporaryDirectory(prefix="fgaops-trino-") as name:
        folder, url = Path(name), f"http://127.0.0.1:{port}"
        server = {
            "node.environment": "test",
            "node.bind-ip": "127.0.0.1",
            "discovery.uri": url,
            "node.internal-address": "127.0.0.1",
            "http-server.http.port": str(port),
            "plugin.dir": str(home / "plugin"),
            "http-server.log.enabled": "false",
        }
        files = {
            "config": server,
            "access-control": {"access-control.name": "opa", **access_control},
            "catalog/lake": {"connector.name": "tpch", "tpch.column-naming": "SIMPLIFIED"},
        }
        (folder / "etc/catalog").mkdir(parents=True)
        for file, settings in files.items():
            text = "".join(f"{key}={value}\n" for key, value in settings.items())
            (folder / f"etc/{file}.properties").write_text(text)
        command = [java or installed("java"), "-Xmx2G", "-XX:TieredStopAtLevel=1"]
        command += ["--add-modules=jdk.incubator.vector", "-Djdk.attach.allowAttachSelf=true"]
        command += ["-Dconfig=etc/config.properties", "-cp", f"{home}/lib/*"]
        with Process([*command, "io.trino.server.TrinoServer"], folder / "log") as process:
            trino = Trino(url)
            process.wait_until(trino.is_ready, 300)
            yield trino


def _unpack(target: Path) -> None:
    staging = target.parent / "staging"
    with tarfile.open(cached(f"trino-{VERSION}/server.tar.gz", _download)) as archive:
        archive.extractall(staging, filter="data")  # whole, since its files link to each other
    [home] = staging.iterdir()
    for plugin in (home / "plugin").iterdir():
        if plugin.name not in _PLUGINS:
            shutil.rmtree(plugin)
    home.rename(target)


def _download(target: Path) -> None:
    if not (repository := os.environ.get("MAVEN_REPOSITORY")):
        raise MissingProgramError("set MAVEN_REPOSITORY to the URL of Maven Central or a mirror")
    partial, digest = target.with_suffix(".part"), hashlib.sha256()
    url = f"{repository.rstrip('/')}/{_ARCHIVE}"
    with httpx.stream("GET", url, follow_redirects=True) as response, partial.open("wb") as file:
        for chunk in response.raise_for_status().iter_bytes():
            digest.update(chunk)
            file.write(chunk)
    if digest.hexdigest() != _SHA256:
        raise MissingProgramError(f"{url} is not the archive that was tested")
    partial.rename(target)
