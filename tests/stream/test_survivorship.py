"""Preferences, a group, a set and sources' own spellings, on a real broker."""

import json
import random
import time
from datetime import datetime
from io import BytesIO

import fastavro

from devtools.pipeline import wait_until
from parker_stream import Fuser, parse_spec
from parker_stream.formats.avro.schemas import output_schema
from parker_stream.formats.output.encoders import avro_entity, to_json
from tests.stream import sabotaged
from tests.stream.test_changes import finish_repairing, loaded
from tests.stream.trials import assert_no_repeats

SPEC = """
[entity]
key = ["id"]
source = "source"
version = "version"
event_time = "at"
deleted = "gone"

[attributes]
name = { type = "string", ignore = ["case", "accents"] }
email = { type = "string", pattern = ".+@.+", prefer = ["newest"] }
phone = { type = "phone", region = "BE", prefer = ["priority", "votes"], priority = ["crm"] }
opens = { type = "time", prefer = ["smallest"] }
credit = { type = "decimal" }
city = { type = "string" }
zip = { type = "integer" }
tags = { type = "set", separator = ";" }

[fields]
city = ["city", "place.city"]

[groups]
address = { attributes = ["city", "zip"], prefer = ["complete", "newest"] }

[forbid]
late_with_credit = "'late' in tags and credit > 10"
wrong_zip = "city == 'Ghent' and zip != 9000"

[sources.billing]
read.credit = { scale = 0.01 }

[output]
lineage = true
"""
VALUES = {
    "name": ["Zoë", "ZOE", "zoe", "Bo"],
    "email": ["a@x", "b@x", "c@x", "none given"],
    "phone": ["0470 12 34 56", "+32470123456", "+32 2 123 45 67"],
    "opens": ["9:00 am", "09:00", "08:30"],
    "credit": [5, 20, 500, 2_000],
    "place": ['{"city": "Ghent"}', '{"city": "Leuven"}'],
    "zip": [9000, 3000],
    "tags": [[], ["late"], ["b2b", "late"], "vip;b2b"],
}


def customer_records(count, seed=0):
    rng = random.Random(seed)
    return [
        {"id": f"c{rng.randrange(count // 10)}", "source": rng.choice(["crm", "billing", "shop"])}
        | {"version": rng.randrange(4), "at": rng.choice([None, 1, 2, 3]), "gone": rng.random() < 0.15}
        | {name: rng.choice([*values, None]) for name, values in VALUES.items()}
        for _ in range(count)
    ]


def fused(records, spec=SPEC):
    return {each["id"].encode(): json.loads(to_json(each)) for each in Fuser(parse_spec(spec)).fuse(records)}


def test_a_shuffled_stream_equals_fuse_across_a_kill_and_a_change_of_prefer_and_scale(deploy):
    records = customer_records(3_000)
    shuffled = random.Random(1).sample(records, len(records))
    pipeline = loaded(deploy, shuffled[:1_500], SPEC)
    pipeline.send(shuffled[1_500:])
    assert pipeline.start(program=(*sabotaged.PROGRAM, "die-after:produce:1")).wait() < 0
    daemon = pipeline.start()
    pipeline.settle()
    assert pipeline.entities() == fused(records)
    assert daemon.metric("violations_total")["late_with_credit"] > 0 < daemon.metric("changed_cells_total")["tags"]
    assert_no_repeats(pipeline.read(pipeline.output))
    daemon.stop()

    changed = SPEC.replace('prefer = ["newest"]', 'prefer = ["oldest", "votes"]').replace("0.01", "0.1")
    pipeline.spec.write_text(changed)
    finish_repairing(pipeline, state="elsewhere")
    assert pipeline.entities() == fused(records, changed) != fused(records)


def test_reasons_from_two_processes_equal_fuse_and_explain_gives_each_records_times(deploy, cli):
    spec, records = SPEC + "reasons = true", customer_records(300)
    records.append({"id": "timed", "source": "crm", "version": 7, "at": "1970-01-02T00:00:00Z", "email": "a@x"})
    pipeline = deploy(spec)
    daemons = [pipeline.start(state=state) for state in "ab"]
    for daemon in daemons:
        daemon.wait_ready()
    wait_until(lambda: all(0 < each.metric("partitions")["running"] < 6 for each in daemons), "both to have a share")
    pipeline.send(records[:-1], key="id")
    pipeline.send(records[-1:], key="id", timestamp=(now := int(time.time())) * 1000)
    pipeline.settle()
    assert pipeline.entities() == fused(records, spec)
    assert {"rule", "prefer", "group", "set"} <= {
        code for each in pipeline.entities().values() for code in each["_repair"]["reasons"].values()
    }
    states = [f"--state-dir={pipeline.folder / state}" for state in "ab"]
    [found] = json.loads(cli("explain", pipeline.spec, "timed", *states, "--json").stdout)
    [record] = found["records"]
    assert (record["version"], record["event_time"]) == (7, "1970-01-02T00:00:00Z")
    assert datetime.fromisoformat(record["arrival"]).timestamp() == now


def test_deleting_the_newest_record_brings_back_the_next_newest_value(deploy):
    records = [{"id": "c", "source": f"s{at}", "version": 1, "at": at, "email": f"{at}@x"} for at in (3, 1, 2)]
    pipeline = deploy(SPEC)
    pipeline.start()
    for sent, expected in ((records, "3@x"), ([records[0] | {"version": 2, "gone": True}], "2@x")):
        pipeline.send(sent)
        pipeline.settle()
        assert pipeline.entities()[b"c"]["email"] == expected


def test_avro_through_produce_and_replay_is_scaled_once(deploy):
    text = SPEC.replace('city = ["city", "place.city"]', "")
    records = [each | {"city": each["place"] and json.loads(each["place"])["city"]} for each in customer_records(300)]
    pipeline, spec = deploy(text), parse_spec(text)
    (path := pipeline.folder / "in.jsonl").write_text("".join(json.dumps(each) + "\n" for each in records))
    assert pipeline.call("produce", path, "--format", "avro").returncode == 0
    assert pipeline.call("replay", "--format", "avro").returncode == 0
    schema = fastavro.parse_schema(output_schema(spec))
    found = pipeline.entities(lambda value: fastavro.schemaless_reader(BytesIO(value), schema))
    assert found == {each["id"].encode(): avro_entity(spec, each) for each in Fuser(spec).fuse(records)}


def test_an_added_attribute_is_given_only_by_records_that_are_sent_again(deploy):
    records = [each | {"gone": False, "note": "new"} for each in customer_records(200)]
    pipeline, wider = loaded(deploy, records, SPEC), SPEC.replace("[fields]", 'note = { type = "string" }\n[fields]')
    pipeline.spec.write_text(wider)
    assert "--add-attributes" in pipeline.call("run").stderr
    daemon = finish_repairing(pipeline, "--add-attributes")
    assert pipeline.entities() == fused([each | {"note": None} for each in records], wider)
    daemon.stop()
    pipeline.send(records)
    pipeline.start(state="elsewhere")
    pipeline.settle()
    assert pipeline.entities() == fused(records, wider)
