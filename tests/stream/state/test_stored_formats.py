"""What any release stored must open, whole, in this one. The fixtures hold synthetic records."""

import base64
import json
import shutil

import pytest

from devtools.pipeline import wait_until
from parker_stream import Fuser, load_model, load_spec
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.records.reader import RecordReader
from parker_stream.stream.state.layout import FORMAT
from parker_stream.stream.state.store import Store
from parker_stream.stream.state.view import StateView
from tests.stream.format_fixture import FIXTURES

pytestmark = pytest.mark.parametrize(
    "fixture", [FIXTURES / str(version) for version in range(1, FORMAT + 1)], ids=lambda path: path.name
)


def entities_of(fixture):
    return {each["id"].encode(): each for each in json.loads((fixture / "entities.json").read_text())}


def test_the_local_store_opens(fixture, tmp_path):
    spec, store = load_spec(fixture / "spec.toml"), Store(shutil.copytree(fixture / "state", tmp_path / "state"))
    repairer = Repairer(spec)
    repaired = fuse_classes(repairer, StateView([store]).classes(RecordReader(spec)))
    assert {each.key: each.entity() for each in repaired} == entities_of(fixture)
    store.close()


def test_the_model_opens(fixture):
    fuser = Fuser(load_spec(fixture / "spec.toml"), load_model(fixture / "model.json"))
    assert len(fuser.fuse(json.loads((fixture / "records.json").read_text()))) == len(entities_of(fixture))


@pytest.mark.parametrize("topic", ["changelog", "routed"])
def test_the_daemon_goes_on_from_its_topics(fixture, deploy, topic):
    pipeline = deploy(fixture / "spec.toml", partitions=2)
    policy = {"cleanup_policy": "compact"} if topic == "changelog" else {"retention_ms": -1}
    pipeline.create(name := getattr(pipeline, topic), **policy)
    for partition, *texts in map(json.loads, (fixture / f"{topic}.jsonl").read_text().splitlines()):
        key, value = (text and base64.b64decode(text) for text in texts)
        pipeline.send([value], key=key, topic=name, partition=partition)
    pipeline.start("--accept-gaps").wait_ready()
    wait_until(lambda: pipeline.entities() == entities_of(fixture), "the stored entities", 60)
