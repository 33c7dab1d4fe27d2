import json
import os
import subprocess

import pytest

from devtools.broker import Broker, with_password
from devtools.pipeline import Pipeline
from devtools.schema_registry import SchemaRegistry
from parker_stream import SpecError, parse_spec
from parker_stream.stream.kafka.settings import stream_settings
from tests.conftest import EAGER_BROKER
from tests.stream.trials import SPEC, trial_records

PASSWORD, WRONG = "made-up-for-this-test", "not-the-right-one"


@pytest.fixture(scope="module")
def certificate(java, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=localhost -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        ["openssl", *request.split(), "-keyout", "key.pem", "-out", "cert.pem"],
        cwd=folder,
        check=True,
        capture_output=True,
    )
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    return folder


def test_sasl_over_tls_and_a_registry_with_authentication(certificate, tmp_path, cli):
    broker = Broker(settings=EAGER_BROKER)
    address = broker.add_secure_listener(
        with_password("fuser", PASSWORD)
        | {
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": certificate / "both.pem",
        }
    )
    registry = SchemaRegistry(f"fuser:{PASSWORD}", (certificate / "cert.pem", certificate / "key.pem"))
    spec = f"""{SPEC}
        [stream.kafka]
        security.protocol = "SASL_SSL"
        ssl.ca.location = "{certificate}/cert.pem"
        sasl.mechanism = "PLAIN"
        sasl.username = "fuser"
        sasl.password = "${{KAFKA_PASSWORD}}"
        [stream.schema_registry]
        url = "{registry.url}"
        ssl.ca.location = "{certificate}/cert.pem"
        basic.auth.user.info = "fuser:${{REGISTRY_PASSWORD}}"
    """
    right = {"KAFKA_PASSWORD": PASSWORD, "REGISTRY_PASSWORD": PASSWORD}
    (tmp_path / "in.json").write_text(json.dumps(trial_records(200, deletes=0)))
    with broker, registry, Pipeline(broker.address, tmp_path, spec) as pipeline:
        flags = ("--bootstrap-servers", address, "--format", "avro")
        assert cli("produce", pipeline.spec, "in.json", *flags, "--input", pipeline.input, env=right).returncode == 0
        for name, phrase in (
            ("KAFKA_PASSWORD", "refused our authentication"),
            ("REGISTRY_PASSWORD", "refused our credentials"),
        ):
            refused = pipeline.start(*flags, "--log-level", "debug", env=os.environ | right | {name: WRONG})
            assert (refused.wait(), phrase in refused.log) == (1, True), refused.log
        daemon = pipeline.start(*flags, "--log-level", "debug", env=os.environ | right)
        pipeline.settle()
        assert len(pipeline.entities(bytes)) == 40
        shown = daemon.get("/metrics") + "".join(each.log for each in pipeline.processes)
        assert PASSWORD not in shown
        assert WRONG not in shown


@pytest.mark.parametrize(
    "setting",
    [
        "enable.auto.commit = true",
        "isolation.level = 'read_uncommitted'",
        "acks = 1",
        "request.required.acks = 0",
        "enable.idempotence = false",
        "group.id = 'x'",
        "topic.auto.offset.reset = 'latest'",
    ],
)
def test_a_setting_that_would_break_exactly_once_is_refused(setting):
    with pytest.raises(SpecError, match="exactly-once"):
        stream_settings(parse_spec(f"{SPEC}\n[stream.kafka]\n{setting}"), {})


@pytest.mark.slow
def test_secrets_are_needed_only_by_kafka_commands_and_masked_in_errors(cli, tmp_path):
    settings = 'sasl.password = "${SECRET}"\nsecurity.protocol = "${SECRET}"'
    (tmp_path / "spec.toml").write_text(f"{SPEC}\n[stream.kafka]\n{settings}")
    assert cli("check", "spec.toml").returncode == 0
    assert "SECRET is not set" in cli("run", "spec.toml").stderr
    done = cli("run", "spec.toml", env={"SECRET": WRONG})
    assert (done.returncode, "***" in done.stderr, WRONG in done.stderr) == (2, True, False)
