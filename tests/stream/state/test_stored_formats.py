"""What any release stored must open, whole, in this one. The fixtures hold synthetic records."""

import base64
import json
import shutil
import subprocess

import pytest

from devtools.pipeline import COMMAND, wait_until
from parker_stream import Fuser, load_model, load_spec
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.records.reader import RecordReader
from parker_stream.stream.state.layout import FORMAT
from parker_stream.stream.state.store import Store
from parker_stream.stream.state.view import StateView
from tests.stream.format_fixture import FIXTURES

EVERY_FORMAT = pytest.mark.parametrize(
    "fixture", [FIXTURES / str(version) for version in range(1, FORMAT + 1)], ids=lambda path: path.name
)
WITH_LINKS = pytest.mark.parametrize(
    "fixture",
    [FIXTURES / str(version) / "linked" for version in range(3, FORMAT + 1)],
    ids=lambda path: path.parent.name,
)


def entities_of(fixture):
    [key] = load_spec(fixture / "spec.toml").key
    return {each[key].encode(): each for each in json.loads((fixture / "entities.json").read_text())}


def restore(pipeline, fixture, topic, partitions=None):
    policy = {"retention_ms": -1} if topic in ("routed", "snapshots") else {"cleanup_policy": "compact"}
    pipeline.create(name := getattr(pipeline, topic), partitions, **policy)
    for partition, *texts in map(json.loads, (fixture / f"{topic}.jsonl").read_text().splitlines()):
        key, value = (text and base64.b64decode(text) for text in texts)
        pipeline.send([value], key=key, topic=name, partition=partition % (partitions or pipeline.partitions))


@EVERY_FORMAT
def test_the_local_store_opens(fixture, tmp_path):
    spec, store = load_spec(fixture / "spec.toml"), Store(shutil.copytree(fixture / "state", tmp_path / "state"))
    repairer = Repairer(spec)
    repaired = fuse_classes(repairer, StateView([store]).classes(RecordReader(spec)))
    assert {each.key: each.entity() for each in repaired} == entities_of(fixture)
    store.close()


@EVERY_FORMAT
def test_the_model_opens(fixture):
    fuser = Fuser(load_spec(fixture / "spec.toml"), load_model(fixture / "model.json"))
    assert len(fuser.fuse(json.loads((fixture / "records.json").read_text()))) == len(entities_of(fixture))


@EVERY_FORMAT
@pytest.mark.parametrize("topic", ["changelog", "routed"])
def test_the_daemon_goes_on_from_its_topics(fixture, deploy, topic):
    pipeline = deploy(fixture / "spec.toml", partitions=2)
    restore(pipeline, fixture, topic)
    pipeline.start("--accept-gaps").wait_ready()
    wait_until(lambda: pipeline.entities() == entities_of(fixture), "the stored entities", 60)


@WITH_LINKS
def test_a_local_store_with_links_opens(fixture, tmp_path, cli):
    shutil.copytree(fixture / "state", tmp_path / "state" / "parker-trial")
    [explained] = json.loads(cli("explain", fixture / "spec.toml", "E", "--state-dir", "state", "--json").stdout)
    assert explained["entity"] == entities_of(fixture)[b"E"]


@WITH_LINKS
def test_a_daemon_with_links_goes_on_from_its_topics_and_can_still_undo(fixture, deploy):
    pipeline = deploy(fixture / "spec.toml", partitions=2)
    restore(pipeline, fixture, "changelog")
    for topic in ("links", "overrides", "snapshots"):
        restore(pipeline, fixture, topic, partitions=1)
    pipeline.start("--accept-gaps").wait_ready()
    wait_until(lambda: pipeline.entities() == entities_of(fixture), "the stored entities", 60)
    flags = ["--bootstrap-servers", pipeline.address, "--app-id", pipeline.app_id]
    for command, *words in (("link", "a:r1", "--undo"), ("override", "a:r0", "--undo", "end")):
        subprocess.run([*COMMAND, command, pipeline.spec, *words, *flags], check=True)
    wait_until(lambda: b"F" in (now := pipeline.entities()) and now[b"E"]["end"] == 70, "the earlier pin and value", 60)
