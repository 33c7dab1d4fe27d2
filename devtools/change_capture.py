"""Real PostgreSQL, Kafka Connect and Debezium on 127.0.0.1, for tests."""

import json
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from devtools.broker import jars
from devtools.pipeline import Process, wait_until
from devtools.ports import free_port

_HERE = Path(__file__).parent


def postgres_programs() -> Path | None:
    """Debian keeps the server's programs off the PATH."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)]
    return next((Path(each).resolve().parent for each in found if each), None)


class Database:
    def __init__(self, programs: Path, port: int) -> None:
        self.port = port
        self._psql = [programs / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-h", "127.0.0.1", "-p", str(port)]

    def run(self, sql: str) -> str:
        done = subprocess.run([*self._psql, "-U", "postgres"], input=sql, capture_output=True, text=True)
        if done.returncode:
            raise OSError(done.stderr)
        return done.stdout

    def rows(self, query: str) -> list[dict[str, object]]:
        return [json.loads(line) for line in self.run(f"select row_to_json(found) from ({query}) found").splitlines()]


@contextmanager
def postgres() -> Iterator[Database]:
    programs, port = postgres_programs(), free_port()
    assert programs is not None
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root
    with tempfile.TemporaryDirectory(prefix="parker-postgres-") as folder:
        if user:
            shutil.chown(folder, user)
        data = Path(folder) / "data"
        create = [programs / "initdb", "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(create, user=user, cwd=folder, check=True, capture_output=True)
        settings = ["wal_level=logical", "listen_addresses=127.0.0.1", "unix_socket_directories=", "timezone=UTC"]
        command = [programs / "postgres", "-D", data, "-p", port, "-F", *(f"--{each}" for each in settings)]
        server = Process(command, Path(folder) / "server.log", port, user=user, cwd=folder)
        try:
            database = Database(programs, port)
            wait_until(lambda: database.run("select 1"), "PostgreSQL to start")
            yield database
        finally:
            server.stop(signal.SIGQUIT)


@contextmanager
def connect_worker(
    broker: str, folder: Path, runtime: str, poms: Sequence[str], connectors: Mapping[str, Mapping[str, object]]
) -> Iterator[Process]:
    """Run one Connect worker with these connectors, by name. Poms in this folder give the runtime and each plug-in."""
    plugins = folder / "plugins"
    plugins.mkdir()
    for pom in poms:
        (plugins / Path(pom).stem).symlink_to(jars(_HERE / pom))
    port = free_port()
    worker = {
        "bootstrap.servers": broker,
        "listeners": f"http://127.0.0.1:{port}",
        "plugin.path": plugins,
        "plugin.discovery": "service_load",
        "offset.storage.file.filename": folder / "connect.offsets",
        "key.converter": "org.apache.kafka.connect.json.JsonConverter",
        "value.converter": "org.apache.kafka.connect.json.JsonConverter",
    }
    files = [_properties(folder / "worker.properties", worker)]
    files += [_properties(folder / f"{name}.properties", {**each, "name": name}) for name, each in connectors.items()]
    java = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
    java += ["-cp", f"{jars(_HERE / runtime)}/*", "org.apache.kafka.connect.cli.ConnectStandalone"]
    connect = Process([*java, *files], folder / "connect.log", port)
    try:
        yield connect
    finally:
        connect.kill()


@contextmanager
def debezium(
    broker: str, database: Database, folder: Path, connectors: Mapping[str, Mapping[str, object]]
) -> Iterator[Process]:
    """Capture PostgreSQL. Each connector's name is also its topics' prefix, and its settings go over the defaults."""
    needed = {
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "plugin.name": "pgoutput",
        "database.hostname": "127.0.0.1",
        "database.port": database.port,
        "database.user": "postgres",
        "database.dbname": "postgres",
    }
    named = ("topic.prefix", "slot.name", "publication.name")
    whole = {name: {**settings, **needed, **dict.fromkeys(named, name)} for name, settings in connectors.items()}
    with connect_worker(broker, folder, "connect-pom.xml", ["debezium-pom.xml"], whole) as connect:
        streaming = "select count(*) from pg_stat_replication where state = 'streaming'"
        wait_until(lambda: not connect.alive or int(database.run(streaming)) == len(connectors), "the snapshots", 180)
        assert connect.alive, connect.log[-3000:]
        yield connect


def _properties(path: Path, settings: Mapping[str, object]) -> Path:
    path.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    return path
