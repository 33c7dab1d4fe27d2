"""Changing the spec of a live deployment, and sending dead letters again after a fix."""

import json

import fastavro
import pytest

from devtools.pipeline import wait_until
from devtools.servers import serving
from tests.stream import sabotaged
from tests.stream.batch.test_rereading import OLD as WITH_REMARKS
from tests.stream.batch.test_rereading import remarks
from tests.stream.trials import SPEC, assert_no_repeats, fused, trial_record, trial_records, with_stream

STRICTER = SPEC.replace("start < end", "start + 3 < end")


def loaded(deploy, records, spec=SPEC, **options):
    pipeline = deploy(spec, **options)
    pipeline.send(records, key="id")
    daemon = pipeline.start()
    pipeline.settle()
    assert daemon.stop() == 0
    return pipeline


def finish_repairing(pipeline, *flags, **options):
    daemon = pipeline.start(*flags, **options)
    wait_until(lambda: "every stored class has been repaired" in daemon.log or not daemon.alive, "the re-repair")
    assert daemon.alive, daemon.log
    return daemon


@pytest.mark.long
def test_eudract_under_a_new_spec_with_a_kill_ends_equal_to_fuse_as_diff_predicted(deploy, data, cli):
    pipeline, new = deploy(data.spec("eudract")), data.spec("eudract").read_text()
    new = new.replace("no_masking =", "# no_masking =").replace(
        "[require]", "[require]\nrandom = \"if crossover == 'Yes' then randomised == 'Yes'\""
    )
    (pipeline.folder / "new.toml").write_text(new)
    pipeline.call("produce", data.records("eudract"))
    daemon = pipeline.start()
    pipeline.settle()
    predicted = json.loads(cli("diff", pipeline.spec, "new.toml", "--state-dir", "state", "--json").stdout)
    assert predicted == json.loads(cli("diff", pipeline.spec, "new.toml", data.records("eudract"), "--json").stdout)
    assert predicted["by_rule"].keys() == {"no_masking", "random"}
    daemon.stop()
    before = len(pipeline.read(pipeline.output))

    pipeline.spec.write_text(new)
    assert pipeline.start(program=(*sabotaged.PROGRAM, "die-after:produce:10")).wait() < 0
    daemon = finish_repairing(pipeline)
    printed = map(json.loads, cli("fuse", "new.toml", data.records("eudract")).stdout.splitlines())
    assert pipeline.entities() == {entity["eudract_number"].encode(): entity for entity in printed}
    assert 0 < len(pipeline.read(pipeline.output)) - before == predicted["changed"] < predicted["entities"]
    assert daemon.metric("repairs_total")[()] < 34_187 - 5_000, "it must resume, not start over"


def test_stored_records_are_read_anew_under_other_domains_order_and_fewer_attributes(deploy):
    records = [*trial_records(300), trial_record("odd", open="Maybe")]
    pipeline = loaded(deploy, records)
    spec = SPEC.replace('open = { values = ["No", "Yes"] }\nplacebo = { values = ["No", "Yes"] }', "")
    spec = spec.replace("[forbid]", 'open = { values = ["Yes", "Maybe", "No"] }\n[forbid]').replace(
        " and placebo == 'Yes'", " and start > 4"
    )
    pipeline.spec.write_text(spec)
    pipeline.send(trial_records(100, 1), key="id")
    finish_repairing(pipeline, state="elsewhere")
    pipeline.settle()
    assert pipeline.entities() == fused(records + trial_records(100, 1), spec)
    assert pipeline.entities()[b"odd"]["open"] == "Maybe"


def test_a_model_or_a_new_output_topic_counts_as_a_change(deploy, cli):
    from parker_stream import Fuser, load_model, parse_spec

    pipeline = loaded(deploy, trial_records(300))
    assert pipeline.call("learn", "-o", pipeline.folder / "model.json").returncode == 0
    finish_repairing(pipeline, "--model", pipeline.folder / "model.json").stop()
    expected = Fuser(parse_spec(SPEC), load_model(pipeline.folder / "model.json")).fuse(trial_records(300))
    assert pipeline.entities() == {each["id"].encode(): each for each in expected} != fused(trial_records(300))
    pipeline.output += "2"
    finish_repairing(pipeline)
    assert pipeline.entities() == fused(trial_records(300))


@pytest.mark.parametrize(
    ("old", "new", "flags", "cause"),
    [
        ('key = ["id"]', 'key = ["id", "site"]', (), "entity.key"),
        ("[forbid]", 'more = { type = "string" }\n[forbid]', (), "do not hold the attribute 'more'"),
        ("", "", ("--keyed", "crc32"), "placed as routed"),
    ],
)
def test_a_change_that_stored_records_cannot_serve_is_refused_with_the_replay_command(deploy, old, new, flags, cause):
    pipeline = loaded(deploy, trial_records(20))
    pipeline.spec.write_text(SPEC.replace(old, new))
    pipeline.send([trial_record("pending")])
    done = pipeline.call("run", *flags)
    assert (done.returncode, cause in done.stderr, "parker-stream replay" in done.stderr) == (2, True, True), (
        done.stderr
    )
    pipeline.spec.write_text(SPEC)
    pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused([*trial_records(20), trial_record("pending")])


def test_in_a_rolling_restart_an_old_process_does_not_undo_a_new_ones_work(deploy):
    pipeline, records = deploy(partitions=4), trial_records(600, keys=200)
    pipeline.send(records, key="id")
    old = pipeline.start("--keyed", "murmur2", state="old")
    pipeline.settle()
    pipeline.spec.write_text(STRICTER)
    finish_repairing(pipeline, "--keyed", "murmur2", state="new").stop()
    published = len(pipeline.read(pipeline.output))
    wait_until(lambda: old.metric("partitions")["running"] == 4 and old.metric("rerepair_remaining_classes")[()], "it")
    assert len(pipeline.read(pipeline.output)) == published
    old.stop()
    finish_repairing(pipeline, "--keyed", "murmur2", state="new")
    assert pipeline.entities() == fused(records, STRICTER)
    assert_no_repeats(pipeline.read(pipeline.output))


def test_an_old_process_that_stays_repairs_under_its_own_spec_after_the_grace(deploy):
    pipeline, records = deploy(with_stream(SPEC, 'rollout_grace = "1s"'), partitions=2), trial_records(200)
    pipeline.send(records, key="id")
    pipeline.start("--keyed", "murmur2", state="old")
    pipeline.settle()
    pipeline.spec.write_text(STRICTER)
    new = finish_repairing(pipeline, "--keyed", "murmur2", state="new")
    assert pipeline.entities() != fused(records)
    new.stop()
    wait_until(lambda: pipeline.entities() == fused(records), "the rollback")


def test_a_rollout_that_removes_an_attribute_can_be_rolled_back_and_served_under_the_old_spec(deploy):
    pipeline = deploy(WITH_REMARKS, partitions=4)
    old = pipeline.start(state="old")
    pipeline.send(remarks(0), key="id")
    pipeline.settle()
    pipeline.spec.write_text(SPEC)
    new = pipeline.start(state="new")
    wait_until(lambda: [each.metric("partitions")["running"] for each in (old, new)] == [4, 4], "the rollout")
    pipeline.send(remarks(1), key="id")
    pipeline.settle()
    assert (new.stop(), old.stop()) == (0, 0)
    pipeline.spec.write_text(WITH_REMARKS)
    expected = fused(remarks(0) + remarks(1), WITH_REMARKS)
    with serving(pipeline) as server:
        server.wait_ready()
        assert {key: server.ask(f"/entities/{key.decode()}").content for key in expected} == expected
    finish_repairing(pipeline, state="old")
    assert pipeline.entities() == expected


def test_dead_letters_are_listed_and_resent_once_without_overwriting_newer_records(deploy):
    strict = SPEC.replace("reliability = 2", 'bad_value = "reject"')
    bad = [trial_record(key, open="nope") for key in ("fixed", "replaced", "deleted")] + [
        trial_record("alone", None, open="nope")
    ]
    later = [trial_record("replaced", open="Yes"), trial_record("deleted", gone=True)]
    pipeline = loaded(deploy, [*bad, b"garbage", *later], strict)

    def call(*flags):
        return json.loads(pipeline.call("dead-letters", "--json", *flags).stdout)

    assert {reason: each["count"] for reason, each in call().items()} == {"bad_value": 4, "undecodable": 1}
    call("--reason", "undecodable", "-o", pipeline.folder / "letters.avro")
    with (pipeline.folder / "letters.avro").open("rb") as file:
        assert [letter["value"] for letter in fastavro.reader(file)] == [b"garbage"]
    assert call("--resend") == {"resent": 0, "resent_before": 0, "replaced_since": 0, "still_refused": 5}

    fixed = strict.replace(
        'open = { values = ["No", "Yes"]', 'open = { values = ["No", "Yes"], aliases = { nope = "No" }'
    )
    pipeline.spec.write_text(fixed)
    assert call("--resend") == {"resent": 2, "resent_before": 0, "replaced_since": 2, "still_refused": 1}
    assert call("--resend") == {"resent": 0, "resent_before": 2, "replaced_since": 2, "still_refused": 1}
    pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(bad + later, fixed)
    pipeline.send([trial_record("replaced", open="No")], key="id", headers={"parker-resent": f"{pipeline.input}/0/0/1"})
    pipeline.settle()
    assert pipeline.entities() == fused(bad + later, fixed), "a late copy must not overwrite a newer record"
