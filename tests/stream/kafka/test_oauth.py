import base64
import os
import time

import pytest

from devtools.broker import Broker
from devtools.pipeline import Pipeline
from parker_stream import SpecError, parse_spec
from parker_stream.stream.kafka.oauth import token_source
from parker_stream.stream.kafka.settings import stream_settings
from tests.conftest import EAGER_BROKER
from tests.stream.trials import SPEC, fused, trial_records

# Kafka's own unsigned tokens, which last 15 s. With much less, librdkafka would log in again before it renews one.
TOKENS = """
import base64, json, pathlib, time

def unsigned(config):
    now = time.time()
    parts = [{"alg": "none"}, {"sub": "fuser", "iat": now - 1, "exp": now + 15}]
    with pathlib.Path(__file__).with_name("issued").open("a") as issued:
        issued.write("x")
    encoded = [base64.urlsafe_b64encode(json.dumps(each).encode()).decode().rstrip("=") for each in parts]
    return ".".join(encoded) + ".", now + 15

def in_milliseconds(config):
    return "token", time.time() * 1000
"""


def test_tokens_from_a_function_are_renewed_while_the_daemon_runs(java, tmp_path):
    (tmp_path / "tokens.py").write_text(TOKENS)
    broker = Broker(settings=EAGER_BROKER)
    login = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    address = broker.add_secure_listener(
        {
            "listener.name.secure.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.secure.oauthbearer.sasl.jaas.config": f'{login} unsecuredLoginStringClaim_sub="b";',
            "listener.name.secure.oauthbearer.connections.max.reauth.ms": 60_000,
        }
    )
    spec, records = SPEC + '[stream.kafka]\nsecurity.protocol = "SASL_PLAINTEXT"', trial_records(60)
    with broker, Pipeline(broker.address, tmp_path, spec) as pipeline:
        pipeline.create(pipeline.input)
        pipeline.address = address
        pipeline.send(records[:30], key="id")
        daemon = pipeline.start(env=os.environ | {"PYTHONPATH": str(tmp_path), "PARKER_OAUTH": "tokens:unsigned"})
        pipeline.settle()
        issued = (tmp_path / "issued").stat().st_size
        time.sleep(16)
        assert (tmp_path / "issued").stat().st_size > issued
        pipeline.send(records[30:], key="id")
        pipeline.settle()
        assert (pipeline.entities(), daemon.stop()) == (fused(records), 0)


@pytest.mark.parametrize(
    ("name", "phrase"),
    [("absent:f", "PYTHONPATH"), ("tokens:in_milliseconds", "seconds since 1970"), ("json:loads", "gave no token")],
)
@pytest.mark.slow
def test_a_source_that_gives_no_token_is_named(cli, tmp_path, name, phrase):
    (tmp_path / "tokens.py").write_text(TOKENS)
    (tmp_path / "spec.toml").write_text(SPEC)
    done = cli("doctor", "spec.toml", "--oauth", name, env={"PYTHONPATH": str(tmp_path)})
    assert (done.returncode, phrase in done.stderr) == (2, True), done.stderr


def test_a_spec_cannot_name_code():
    with pytest.raises(SpecError, match="unknown key 'oauth'"):
        stream_settings(parse_spec('[stream]\noauth = "os:system"\n' + SPEC), {})


def test_an_msk_token_is_signed_for_the_region_in_the_address(monkeypatch):
    for name, value in {
        "ACCESS_KEY_ID": "made-up",
        "SECRET_ACCESS_KEY": "made-up",
        "EC2_METADATA_DISABLED": "true",
    }.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    token, expiry = token_source("aws-msk", "b-1.made-up.c2.kafka.eu-west-3.amazonaws.com:9098", "")("")
    assert b"eu-west-3%2Fkafka-cluster" in base64.urlsafe_b64decode(token + "===")
    assert 0 < expiry - time.time() < 3_600
