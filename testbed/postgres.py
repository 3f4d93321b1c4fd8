"""PostgreSQL, from the system's packages."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.processes import Process, free_port
from testbed.programs import installed


def _program(name: str) -> str:
    folders = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    return installed(name, *folders)


class Postgres:
    def __init__(self) -> None:
        self.port = free_port()
        self._numbers = itertools.count()

    def uri(self, database: str) -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}?sslmode=disable"

    def new_database(self) -> str:
        name = f"db{next(self._numbers)}"
        self.sql("postgres", f"CREATE DATABASE {name}")
        return name

    def sql(self, database: str, statements: str) -> list[str]:
        command = [_program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", self.uri(database)]
        return subprocess.check_output(command, input=statements, text=True).splitlines()

    def is_ready(self) -> bool:
        return subprocess.call([_program("pg_isready"), "-qd", self.uri("postgres")]) == 0


@contextmanager
def running_postgres() -> Iterator[Postgres]:
    user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory(prefix="fgaops-postgres-") as name:
        folder, postgres = Path(name), Postgres()
        if user:
            shutil.chown(folder, user)
        data = folder / "data"
        create = [
            _program("initdb"),
            "-D",
            str(data),
            "-U",
            "postgres",
            "-A",
            "trust",
            "-E",
            "UTF8",
        ]
        create += ["--no-sync", "--no-locale"]
        subprocess.run(create, user=user, cwd=folder, check=True, capture_output=True)
        command = [_program("postgres"), "-D", str(data), "-h", "127.0.0.1", "-k", ""]
        command += ["-p", str(postgres.port), "-c", "fsync=off", "-c", "max_connections=300"]
        with Process(command, folder / "log", user=user, stop_signal=signal.SIGQUIT) as process:
            process.wait_until(postgres.is_ready)
            yield postgres
