"""PostgreSQL, from the system's packages or from PyPI."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from testbed.processes import Process, clean_environment, free_port
from testbed.wheels import INITDB


class Postgres:
    def __init__(self, programs: Path) -> None:
        self._programs = programs
        self.port = free_port()
        self._numbers = itertools.count()

    def uri(self, database: str) -> str:
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}?sslmode=disable"

    def new_database(self) -> str:
        name = f"db{next(self._numbers)}"
        self.sql("postgres", f"CREATE DATABASE {name}")
        return name

    def sql(self, database: str, statements: str) -> list[str]:
        command = [str(self._programs / "psql"), "-XAtq", "-vON_ERROR_STOP=1", self.uri(database)]
        return subprocess.check_output(command, input=statements, text=True).splitlines()

    def is_ready(self) -> bool:
        return subprocess.call([self._programs / "pg_isready", "-qd", self.uri("postgres")]) == 0


@contextmanager
def running_postgres(primary: Postgres | None = None, lag: float = 0) -> Iterator[Postgres]:
    """With `primary`, a standby that applies each change `lag` seconds late."""
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory(prefix="fgaops-postgres-") as name:
        folder = Path(name)
        if user:
            shutil.chown(folder, user)
        programs = _programs_for(user, folder)
        _create_data(programs, folder, user, primary)
        postgres = Postgres(programs)
        command = [str(programs / "postgres"), "-D", "data", "-h", "127.0.0.1", "-k", ""]
        command += ["-p", str(postgres.port), "-c", "fsync=off", "-c", "max_connections=300"]
        command += ["-c", f"recovery_min_apply_delay={round(lag * 1000)}"]
        with Process(command, folder / "log", user=user, stop_signal=signal.SIGQUIT) as process:
            process.wait_until(postgres.is_ready)
            yield postgres


def _programs_for(user: str | None, folder: Path) -> Path:
    if user and not INITDB.of_the_system():  # root's cache is closed to other users
        shutil.copytree(INITDB.unpacked(), folder / "programs")
        return (folder / "programs" / INITDB.file).parent
    return INITDB.path().resolve().parent


def _create_data(programs: Path, folder: Path, user: str | None, primary: Postgres | None) -> None:
    command = [str(programs / "initdb"), "--pgdata=data", "--username=postgres", "--auth=trust"]
    command += ["--encoding=UTF8", "--no-locale", "--no-sync"]
    if primary:
        command = [str(programs / "pg_basebackup"), "--pgdata=data", "--write-recovery-conf"]
        command += ["--checkpoint=fast", "--no-sync", f"--dbname={primary.uri('postgres')}"]
    environment = clean_environment(folder)
    subprocess.run(
        command, user=user, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True
    )
