import csv
import io
import json

import fastavro
import pytest

from devtools.pipeline import wait_until
from parker_stream import Fuser, load_spec
from parker_stream.engine.satisfiability import edits_of
from parker_stream.spec.rules.failures import EditTests
from tests.stream.trials import (
    SPEC,
    VERSIONED,
    assert_no_repeats,
    fused,
    send_for,
    trial_record,
    trial_records,
    with_stream,
)

EUDRACT_VIOLATIONS = {
    "open_and_double_blind": 881,
    "open_and_single_blind": 164,
    "no_masking": 7_034,
    "placebo_is_controlled": 57,
    "crossover_and_parallel": 890,
    "single_and_double_blind": 211,
    "comparator_is_controlled": 165,
    "placebo_in_one_arm": 230,
    "comparator_in_one_arm": 146,
}
PLACEMENTS = pytest.mark.parametrize("placement", [(), ("--keyed", "murmur2")], ids=["routed", "keyed"])


@pytest.mark.parametrize(("form", "placement"), [("json", ()), ("avro", ("--keyed", "murmur2"))])
def test_shuffled_eudract_equals_fuse_and_the_papers_violation_counts(deploy, data, cli, tmp_path, form, placement):
    data.shuffled("eudract", tmp_path / "records.csv")
    pipeline = deploy(data.spec("eudract"), create=False)
    assert pipeline.call("produce", tmp_path / "records.csv", "--format", form).returncode == 0
    daemon = pipeline.start("--format", form, *placement)
    pipeline.settle()

    schema = fastavro.parse_schema(json.loads(cli("schema", pipeline.spec, "--only", "output").stdout))
    decode = json.loads if form == "json" else lambda value: fastavro.schemaless_reader(io.BytesIO(value), schema)
    entities = pipeline.entities(decode)
    printed = map(json.loads, cli("fuse", pipeline.spec, data.records("eudract")).stdout.splitlines())
    assert entities == {entity["eudract_number"].encode(): entity for entity in printed}
    assert len(entities) == 34_187
    assert {rule: count for rule, count in daemon.metric("violations_total").items() if count} == EUDRACT_VIOLATIONS
    spec = load_spec(pipeline.spec)
    tests = EditTests(edits_of(spec.rules), spec.attributes)
    assert not any(
        tests.fails([each.read(entity[each.name]) for each in spec.attributes]) for entity in entities.values()
    )


@pytest.mark.long
def test_eudract_stopped_and_started_midway_ends_the_same(deploy, data, tmp_path):
    data.shuffled("eudract", tmp_path / "records.csv")
    with (tmp_path / "records.csv").open() as file:
        records = list(csv.DictReader(file))
    pipeline = deploy(data.spec("eudract").read_text() + "[stream]\nbatch_records = 2000\n")
    pipeline.send(records[:-1_000])
    first = pipeline.start()
    wait_until(lambda: first.metric("records_total")["applied"] > 5_000, "some work")
    assert first.stop() == 0
    pipeline.send(records[-1_000:])
    assert not pipeline.caught_up()
    pipeline.start()
    pipeline.settle()
    expected = Fuser(load_spec(pipeline.spec)).fuse(records)
    assert pipeline.entities() == {entity["eudract_number"].encode(): entity for entity in expected}
    assert_no_repeats(pipeline.read(pipeline.output))


@PLACEMENTS
@pytest.mark.parametrize("spec", [SPEC, VERSIONED], ids=["arrival", "version"])
def test_updates_and_deletes_end_equal_to_fuse_whatever_the_batches(deploy, placement, spec):
    pipeline, records = deploy(with_stream(spec, "batch_records = 70")), trial_records(1_500, deletes=0.4)
    send_for(placement, pipeline, records)
    daemon = pipeline.start(*placement)
    pipeline.settle()
    expected = fused(records, spec)
    assert pipeline.entities() == expected
    assert_no_repeats(pipeline.read(pipeline.output))
    assert sum(daemon.metric("records_total").values()) == len(records)
    stored = sum(entity["_repair"]["records"] for entity in expected.values())
    wait_until(lambda: daemon.metric("stored_records") == {(): stored}, "the gauges")
    assert daemon.metric("stored_classes") == {(): len(expected)}
    wait_until(lambda: not any(daemon.metric("lag_messages").values()), "no lag")


def test_per_source_attributes_and_full_detail_equal_fuse(deploy):
    spec = VERSIONED.replace(
        'placebo = { values = ["No", "Yes"] }', 'placebo = { values = ["No", "Yes"], per_source = true }'
    )
    spec = spec.replace("reliability = 2", 'selection = "newest"\n[output]\ndetail = "full"\nmargin = true')
    pipeline, records = deploy(with_stream(spec, "batch_records = 100")), trial_records(600)
    pipeline.send(records)
    pipeline.start("--partitions", 3)
    pipeline.settle()
    assert pipeline.entities() == fused(records, spec)


@PLACEMENTS
def test_a_bad_record_is_dead_lettered_whole_and_the_daemon_goes_on(deploy, placement):
    pipeline = deploy(partitions=1)
    bad = [
        b"\xff\x00 not json",
        b"[1]",
        json.dumps(trial_record(None)).encode(),
        json.dumps(trial_record("T-2", gone="hm")).encode(),
    ]
    pipeline.send(bad, key="k", headers={"trace": "7"})
    pipeline.send([trial_record("T-1", start="soon")], key="id")
    daemon = pipeline.start(*placement)
    pipeline.settle()
    letters = sorted(pipeline.letters(), key=lambda letter: letter[0]["parker.offset"])
    assert [(message.key(), message.value()) for _, message in letters] == [(b"k", value) for value in bad]
    assert [facts["parker.reason"] for facts, _ in letters] == ["undecodable", "undecodable", "no_key", "bad_value"]
    for offset, (facts, _) in enumerate(letters):
        assert (facts["parker.topic"], facts["parker.partition"]) == (pipeline.input, "0")
        assert (facts["parker.offset"], facts["trace"]) == (str(offset), "7")
    assert pipeline.entities()[b"T-1"]["_repair"]["violations"] == {"domain:start": 1}
    assert daemon.metric("dead_letters_total")["undecodable"] == 2
    assert "soon" not in daemon.log


def test_it_creates_its_topics_and_keeps_the_changelog_compacted(deploy):
    from confluent_kafka.admin import ConfigResource

    pipeline = deploy()
    pipeline.start().wait_ready()
    policies = {}
    for topic in (pipeline.output, pipeline.changelog, pipeline.routed, pipeline.dead_letters):
        [config] = pipeline.admin.describe_configs([ConfigResource("topic", topic)]).values()
        policies[topic.removeprefix(pipeline.app_id)] = config.result()["cleanup.policy"].value
    assert policies == {".out": "compact", ".changelog": "compact", ".routed": "delete", ".dead-letters": "delete"}


def test_a_missing_input_topic_is_named(deploy):
    pipeline = deploy(create=False)
    done = pipeline.call("run")
    assert done.returncode == 2
    assert f"'{pipeline.input}' does not exist" in done.stderr
    assert not pipeline.places(pipeline.changelog)
