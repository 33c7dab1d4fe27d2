"""No container engine runs here. The manifests are validated, and the command lines in them are run as written."""

import configparser
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from devtools.datasets import ROOT
from devtools.pipeline import Process, wait_until
from devtools.ports import free_port
from devtools.schema_registry import SchemaRegistry
from tests.conftest import skip_without

DEPLOY, TOOLS = ROOT / "deploy", Path(sys.executable).parent
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
_, STATEFUL_SET = yaml.safe_load_all((DEPLOY / "kubernetes" / "parker-stream.yaml").read_text())
[CONTAINER] = STATEFUL_SET["spec"]["template"]["spec"]["containers"]
DOCKERFILE = dict(line.split(" ", 1) for line in (DEPLOY / "Dockerfile").read_text().splitlines() if " " in line)
UNIT = configparser.ConfigParser(interpolation=None)
UNIT.read(DEPLOY / "systemd" / "parker-stream.service")
ENTRYPOINT = json.loads(DOCKERFILE["ENTRYPOINT"])
COMMAND_LINES = {
    "docker": ENTRYPOINT + json.loads(DOCKERFILE["CMD"]),
    "compose": ENTRYPOINT + COMPOSE["parker"]["command"],
    "kubernetes": ENTRYPOINT + CONTAINER["args"],
    "systemd": shlex.split(UNIT["Service"]["ExecStart"]),
}
_, SERVING = yaml.safe_load_all((DEPLOY / "kubernetes" / "serve.yaml").read_text())
UNIT.read(DEPLOY / "systemd" / "parker-stream-serve.service")
SERVE_LINES = {
    "compose": ENTRYPOINT + COMPOSE["serve"]["command"],
    "kubernetes": ENTRYPOINT + SERVING["spec"]["template"]["spec"]["containers"][0]["args"],
    "systemd": shlex.split(UNIT["Service"]["ExecStart"]),
}


def succeeds(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode == 0 or print(done.stdout, done.stderr)


@pytest.mark.slow
def test_compose_and_kubernetes_manifests_fit_their_schemas(tmp_path):
    checks = {
        "compose.yaml": (TOOLS / "check-jsonschema", "--builtin-schema", "vendor.compose-spec"),
        "kubernetes/parker-stream.yaml": (TOOLS / "kubernetes-validate", "--strict"),
        "kubernetes/serve.yaml": (TOOLS / "kubernetes-validate", "--strict"),
    }
    for name, check in checks.items():
        assert succeeds(*check, DEPLOY / name)
        (tmp_path / "broken.yaml").write_text((DEPLOY / name).read_text().replace("image:", "imagine:"))
        assert not succeeds(*check, tmp_path / "broken.yaml")
    for service in COMPOSE.values():
        assert all((DEPLOY / mount.split(":")[0]).exists() for mount in service.get("volumes", ()) if mount[0] == ".")
    assert DOCKERFILE["USER"] == str(STATEFUL_SET["spec"]["template"]["spec"]["securityContext"]["runAsUser"]) != "0"


@pytest.mark.parametrize("name", ["parker-stream.service", "parker-stream-serve.service"])
def test_systemd_accepts_the_unit(tmp_path, name):
    if not shutil.which("systemd-analyze"):
        skip_without("systemd-analyze")
    unit = (DEPLOY / "systemd" / name).read_text().replace("/opt/parker/bin", str(TOOLS))
    (tmp_path / name).write_text(unit)
    done = subprocess.run(["systemd-analyze", "verify", tmp_path / name], capture_output=True, text=True)
    assert (done.returncode, "parker-stream" in done.stderr) == (0, False), done.stderr


@pytest.mark.parametrize("target", COMMAND_LINES)
def test_the_command_line_and_spec_fuse_the_example_feed(deploy, tmp_path, target):
    pipeline, port = deploy(create=False), free_port()
    topics = {"PARKER_APP_ID": pipeline.app_id, "PARKER_INPUT": pipeline.input, "PARKER_OUTPUT": pipeline.output}
    environment = os.environ | topics | {"KAFKA_SERVERS": pipeline.address, "PATH": f"{TOOLS}:{os.environ['PATH']}"}
    with SchemaRegistry() as registry:
        # Only what a container or host supplies is replaced: paths, addresses and names.
        local = {"/etc/parker": DEPLOY, "/var/lib/parker": tmp_path, "/opt/parker/bin": TOOLS, "0.0.0.0": "127.0.0.1"}
        local |= {"http://schema-registry:8081": registry.url, "$(POD_NAME)": "pod-0", "%H": "host"}

        def start(command, name, port=port):
            for there, here in local.items():
                command = [word.replace(there, str(here)) for word in command]
            return Process(command, tmp_path / f"{name}.log", port, env=environment, start_new_session=True)

        [line] = COMPOSE["feed"]["command"]
        feed = start(
            [*COMPOSE["feed"]["entrypoint"], line if target == "compose" else line.split(" --format")[0]], "feed"
        )
        try:
            wait_until(lambda: sum(pipeline.ends(pipeline.input).values()), "the feed")
        finally:
            os.killpg(feed.popen.pid, signal.SIGKILL)
            feed.wait()
        pipeline.processes.append(daemon := start([*COMMAND_LINES[target], "--metrics-port", str(port)], "daemon"))
        pipeline.settle()
        if target in SERVE_LINES:
            line = [word.replace("parker-serve", "parker") for word in SERVE_LINES[target]]
            pipeline.processes.append(server := start([*line, "--port", str(other := free_port())], "serve", other))
            server.wait_ready()
            assert json.loads(server.get("/entities"))["entities"]
    assert all(
        daemon.get(CONTAINER[f"{kind}Probe"]["httpGet"]["path"]) for kind in ("startup", "liveness", "readiness")
    )
    assert daemon.metric("records_total")["dead_lettered"] == 0 < len(pipeline.entities(bytes))
    assert daemon.stop() == 0
