"""A real MariaDB server on 127.0.0.1, with its binary log on, for tests."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from devtools.pipeline import Process, wait_until
from devtools.ports import free_port


def server_program() -> str | None:
    return shutil.which("mariadbd", path=f"{os.environ['PATH']}:/usr/sbin")


class MariaDb:
    def __init__(self, port: int) -> None:
        self.port = port

    def run(self, sql: str) -> list[list[str]]:
        """Run statements, and give the cells of the rows that they print."""
        client = ["mariadb", "--no-defaults", "-h127.0.0.1", f"-P{self.port}", "-uroot", "-NBr"]
        done = subprocess.run([*client, "--default-character-set=utf8mb4"], input=sql, capture_output=True, text=True)
        if done.returncode:
            raise OSError(done.stderr)
        return [line.split("\t") for line in done.stdout.splitlines()]


@contextmanager
def mariadb() -> Iterator[MariaDb]:
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="parker-mariadb-") as folder:
        common = ["--no-defaults", f"--datadir={folder}/data", *(["--user=root"] if os.geteuid() == 0 else [])]
        install = ["mariadb-install-db", *common, "--auth-root-authentication-method=normal", "--skip-test-db"]
        subprocess.run(install, check=True, capture_output=True)
        settings = ["bind-address=127.0.0.1", f"port={port}", f"socket={folder}/socket", "server-id=1", "log-bin=log"]
        settings += ["binlog-format=ROW", "sql-mode=", "default-time-zone=+00:00", "character-set-server=utf8mb4"]
        command = [server_program(), *common, *(f"--{each}" for each in settings)]
        server = Process(command, Path(folder) / "server.log", port)
        try:
            database = MariaDb(port)
            wait_until(lambda: database.run("select 1"), "MariaDB to start")
            yield database
        finally:
            server.kill()
