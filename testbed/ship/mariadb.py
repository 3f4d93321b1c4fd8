"""MariaDB, from the system's packages, on a socket of its own."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from testbed.processes import Process
from testbed.programs import installed


@dataclass
class MariaDB:
    socket: Path

    def sql(self, statements: str) -> list[str]:
        """Goes on after an error, which then gives no row."""
        command = [installed("mariadb"), "--no-defaults", f"--socket={self.socket}", "-NBf"]
        command += ["--default-character-set=utf8mb4"]
        done = subprocess.run(
            command, input=statements, capture_output=True, text=True, check=False
        )
        return done.stdout.splitlines()


@contextmanager
def running_mariadb() -> Iterator[MariaDB]:
    with tempfile.TemporaryDirectory(prefix="fgaops-mariadb-") as name:
        server = MariaDB(Path(name, "socket"))
        command = [installed("mariadbd"), "--no-defaults", f"--datadir={name}"]
        command += [f"--socket={server.socket}", "--skip-networking", "--skip-grant-tables"]
        command += ["--skip-innodb", "--default-storage-engine=MyISAM"]
        command += ["--character-set-server=utf8mb4", *["--user=root"] * (os.geteuid() == 0)]
        with Process(command, Path(name, "log")) as process:
            process.wait_until(lambda: server.sql("SELECT 1"))
            yield server
