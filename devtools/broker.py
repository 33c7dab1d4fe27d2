"""Real Apache Kafka on 127.0.0.1, from Maven Central's jars. `make kafka` runs this module."""

import argparse
import base64
import fcntl
import hashlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from devtools.ports import free_port

CACHE = Path(__file__).resolve().parent.parent / ".cache"
_POM = Path(__file__).with_name("kafka-pom.xml")
_OTHER_VERSION = os.environ.get("KAFKA_VERSION")
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_START_WITHIN = 120


def missing_tools() -> list[str]:
    return [tool for tool in ("java", "mvn") if shutil.which(tool) is None]


def jars(pom: Path = _POM) -> Path:
    """The folder with a pom's dependencies, fetched on first use."""
    version = [f"-Dkafka.version={_OTHER_VERSION}"] if _OTHER_VERSION and pom == _POM else []
    folder = CACHE / f"jars-{hashlib.sha256(pom.read_bytes() + ''.join(version).encode()).hexdigest()[:12]}"
    CACHE.mkdir(exist_ok=True)
    with (CACHE / "jars.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            subprocess.run(
                ["mvn", "-q", "-B", "-f", pom, *version, _COPY_JARS, f"-DoutputDirectory={partial}"], check=True
            )
            partial.rename(folder)
    return folder


class Broker:
    """A context manager. Its data lives in a temporary folder, and survives `restart`."""

    def __init__(
        self,
        port: int | None = None,
        settings: Mapping[str, object] | None = None,
        fast_start: bool = True,
        folder: Path | None = None,
    ) -> None:
        self.port = port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.folder = folder or Path(tempfile.mkdtemp(prefix="parker-kafka-"))
        self.controller = controller = f"127.0.0.1:{free_port()}"
        self.cluster_id = "A" + base64.urlsafe_b64encode(os.urandom(16)).decode()[1:22]
        self._settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PLAINTEXT",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{controller}",
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_PLAINTEXT",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "broker.session.timeout.ms": 3_000,
            "broker.heartbeat.interval.ms": 500,
            **(settings or {}),
        }
        self._jvm = ["-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"] if fast_start else ["-Xmx1g"]
        self._process: subprocess.Popen[bytes] | None = None

    def add_secure_listener(self, settings: Mapping[str, object]) -> str:
        """Call before starting. `settings` give its key and its users; the result is its address."""
        self.secure_address = f"127.0.0.1:{free_port()}"
        self._settings["listeners"] = f"{self._settings['listeners']},SECURE://{self.secure_address}"
        self.configure(settings)
        return self.secure_address

    def add_plugin(self, source: Path) -> None:
        """Call before starting, with a Java class that the settings name."""
        subprocess.run(["javac", "-proc:none", "-cp", f"{jars()}/*", "-d", self.folder, source], check=True)

    def configure(self, settings: Mapping[str, object]) -> None:
        """They hold from the next start."""
        self._settings |= settings
        lines = [f"{key}={value}\n" for key, value in self._settings.items()]
        (self.folder / "server.properties").write_text("".join(lines))

    def __enter__(self) -> Self:
        config = self.folder / "server.properties"
        self.configure({})
        try:
            subprocess.run(
                self._java("kafka.tools.StorageTool", "format", "-t", self.cluster_id, "-c", config),
                check=True,
                capture_output=True,
            )
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop(signal.SIGKILL)
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self) -> None:
        """Blocks until the node serves clients."""
        log = self.folder / "server.log"
        with log.open("wb") as output:
            command = self._java("kafka.Kafka", self.folder / "server.properties")
            self._process = subprocess.Popen(command, stdout=output, stderr=subprocess.STDOUT)
        deadline = time.monotonic() + _START_WITHIN
        while b"Kafka Server started" not in log.read_bytes():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"Kafka did not start:\n{log.read_text(errors='replace')[-2000:]}")
            time.sleep(0.1)

    def stop(self, signal_number: int = signal.SIGTERM) -> None:
        if self._process is not None:
            self._process.send_signal(signal_number)
            self._process.wait()
            self._process = None

    def run_program(self, source: Path, *arguments: str) -> None:
        """A Java program, with Kafka's classes."""
        subprocess.run(self._java(source, *arguments), check=True)

    def _java(self, *arguments: str | Path) -> list[str | Path]:
        quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
        started = "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info"
        return ["java", *self._jvm, quiet, started, "-cp", f"{jars()}/*:{self.folder}", *arguments]


def with_password(user: str, password: str) -> dict[str, object]:
    """Settings for a secure listener."""
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{user}="{password}";'
    return {
        "listener.name.secure.sasl.enabled.mechanisms": "PLAIN",
        "listener.name.secure.plain.sasl.jaas.config": login,
    }


@contextmanager
def replicated(nodes: Sequence[Broker]) -> Iterator[None]:
    """Runs the nodes as one cluster, in which each holds every partition."""
    voters = ",".join(f"{number}@{node.controller}" for number, node in enumerate(nodes))
    shared: dict[str, object] = {"controller.quorum.voters": voters, "default.replication.factor": len(nodes)}
    shared |= dict.fromkeys(("min.insync.replicas", "transaction.state.log.min.isr"), len(nodes) // 2 + 1)
    for topic in ("offsets.topic", "transaction.state.log"):
        shared |= {f"{topic}.replication.factor": len(nodes), f"{topic}.num.partitions": len(nodes)}
    with ExitStack() as stack, ThreadPoolExecutor(len(nodes)) as threads:  # none starts without the others
        for number, node in enumerate(nodes):
            node.cluster_id = nodes[0].cluster_id
            node.configure(shared | {"node.id": number})
        list(threads.map(stack.enter_context, nodes))
        yield


def main() -> None:
    parser = argparse.ArgumentParser(description="Run Kafka until Ctrl-C. Its data is then discarded.")
    parser.add_argument("--port", type=int, default=9092)
    if missing := missing_tools():
        sys.exit(f"Kafka needs Java 17 or newer and Maven; not found: {', '.join(missing)}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(parser.parse_args().port) as broker:
            print(f"Kafka is running on {broker.address}. Ctrl-C stops it and discards its data.", flush=True)
            signal.pause()
    except KeyboardInterrupt:
        pass
    except RuntimeError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
