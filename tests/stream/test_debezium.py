"""Real PostgreSQL, Kafka Connect and Debezium into the daemon. The tables and their rows are synthetic."""

import json
import random
from contextlib import ExitStack

import pytest

from devtools.change_capture import debezium, postgres, postgres_programs
from devtools.pipeline import wait_until
from tests.conftest import skip_without

TABLES = """
create table people (
  person int primary key, name text not null, mail text, balance numeric(10,2), born date, seen timestamp,
  opens time, story text, changed timestamptz not null default '2024-01-01');
alter table people alter story set storage external;
create table accounts (
  holder int primary key, label text not null, mail text, balance numeric(10,2), seen timestamp(3),
  changed timestamptz not null default '2024-02-01');
create table orders (
  id serial primary key, buyer int not null, mail text, born date, changed timestamptz not null default '2024-03-01');
alter table orders replica identity full;
create table emptied (id int primary key, mail text);
insert into emptied select i, 'old' from generate_series(1, 30) i;
create table careless (id int primary key, buyer int not null, mail text, land text default 'NL');
create table large (id int primary key, n int, t text, b bytea, j jsonb, ts text[], ns int[], us uuid[]);
alter table large alter t set storage external, alter b set storage external, alter j set storage external,
  alter ts set storage external, alter ns set storage external, alter us set storage external;
"""
SPEC = """
[entity]
name = "person"
key = ["person"]
source = "system"
record_id = "row"
version = "changed"

[attributes]
name = { type = "string" }
mail = { type = "string" }
balance = { type = "decimal" }
born = { type = "date" }
seen = { type = "datetime" }
story = { type = "string" }

[fields]
person = ["person", "holder", "buyer"]
row = ["id", "person", "holder"]
name = ["name", "label"]
"""
CREATE_TOPICS = {"topic.creation.default.partitions": 3, "topic.creation.default.replication.factor": 1}
FLATTENED = CREATE_TOPICS | {
    "transforms": "flatten",
    "transforms.flatten.type": "io.debezium.transforms.ExtractNewRecordState",
    "key.converter": "org.apache.kafka.connect.json.JsonConverter",
    "key.converter.schemas.enable": "false",
    "value.converter": "org.apache.kafka.connect.json.JsonConverter",
    "value.converter.schemas.enable": "false",
    "decimal.handling.mode": "string",
    "message.key.columns": "public.orders:id,buyer",
}
FUSED_TABLES = ("people", "accounts", "orders")


def random_changes(rng, count):
    """Updates mostly leave `changed` alone, and some rows are deleted and inserted again in one transaction."""

    def mail():
        return rng.choice(["null", *(f"'{letter}@example.test'" for letter in "abc")])

    def when():
        return f"'{rng.randint(1980, 2030)}-0{rng.randint(1, 9)}-11 10:20:30'"

    def story():
        return rng.choice(["null", "'short'", f"repeat('tale {rng.randrange(9)} ', 900)"])

    for _ in range(count):
        key, other, money = rng.randrange(25), rng.randrange(25), f"{rng.randint(-3_000_000, 3_000_000) / 100}"
        person = f"({key}, 'P{other}', {mail()}, {money}, {when()}, {when()}, '09:30', {story()})"
        yield rng.choice(
            [
                f"insert into people values {person} on conflict do nothing",
                f"begin; delete from people where person = {key}; insert into people values {person}; commit",
                f"update people set mail = {mail()} where person = {key}",
                f"update people set story = {story()}, changed = changed + '1 day' where person = {key}",
                # A large value does not follow a new primary key, so this one is written anew.
                f"update people set person = {other}, story = {story()} where person = {key} "
                f"and {other} not in (select person from people)",
                f"delete from people where person = {key} and person % 2 = 0",
                f"insert into accounts values ({key}, 'P{key}', {mail()}, {money}, {when()}) on conflict do nothing",
                f"update accounts set balance = {money} where holder = {key}",
                f"update accounts set holder = {other} where holder = {key} "
                f"and {other} not in (select holder from accounts)",
                f"delete from accounts where holder = {key} and holder % 3 = 0",
                f"insert into orders (buyer, mail, born) values ({key}, {mail()}, {when()})",
                f"update orders set buyer = {other} where id = {key}",
                f"update orders set mail = {mail()} where buyer = {key}",
                f"delete from orders where id = {key + other}",
            ]
        )


@pytest.fixture(scope="module")
def capture(broker, tmp_path_factory):
    if postgres_programs() is None:
        skip_without("PostgreSQL")
    with ExitStack() as stack:
        database = stack.enter_context(postgres())
        database.run(TABLES + ";".join(random_changes(random.Random(1), 150)))
        connectors = {"plain": CREATE_TOPICS | {"skipped.operations": "none"}, "flat": FLATTENED}
        stack.enter_context(debezium(broker.address, database, tmp_path_factory.mktemp("connect"), connectors))
        yield database


def start(deploy, spec, prefix, *tables):
    inputs = "".join(
        f'[[stream.input]]\ntopic = "{prefix}.public.{table}"\nsource = "{table}"\nenvelope = "debezium"\n'
        for table in tables
    )
    pipeline = deploy(spec + inputs, create=False)
    pipeline.inputs = [f"{prefix}.public.{table}" for table in tables]
    wait_until(lambda: all(map(pipeline.places, pipeline.inputs)), "Debezium's topics")
    pipeline.start().wait_ready()
    return pipeline


def test_real_change_events_end_as_the_tables_do_or_are_refused_with_the_remedy(capture, deploy, cli, tmp_path):
    """One test, as Connect is slow to start."""
    entities_equal_fuse_on_a_dump(capture, deploy, cli, tmp_path)
    a_delete_without_its_key_removes_nobody(capture, deploy)
    unchanged_large_values_are_kept(capture, deploy)
    a_truncate_is_an_empty_snapshot(capture, deploy)


def entities_equal_fuse_on_a_dump(database, deploy, cli, tmp_path):
    pipelines = [start(deploy, SPEC, prefix, *FUSED_TABLES) for prefix in ("plain", "flat")]
    changes = list(random_changes(random.Random(2), 900))
    for first in range(0, len(changes), 100):
        database.run(";".join(changes[first : first + 100]))
    rows = [row | {"system": table} for table in FUSED_TABLES for row in database.rows(f"select * from {table}")]
    (tmp_path / "dump.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    fused = cli("fuse", pipelines[0].spec, "dump.jsonl", "--strict").stdout.splitlines()
    expected = {entity["person"].encode(): entity for entity in map(json.loads, fused)}
    assert len(expected) > 15
    for pipeline in pipelines:
        wait_until(lambda pipeline=pipeline: pipeline.entities() == expected, "the tables' entities", 60)
        pipeline.settle()
        assert (pipeline.entities(), pipeline.letters()) == (expected, [])
        assert any(
            b"__debezium_unavailable_value" in (each.value() or b"") for each in pipeline.read(pipeline.inputs[0])
        )
        missing = pipeline.processes[0].metric("missing_fields")
        assert {field for field, _, topic in missing if topic.endswith("accounts")} == {"born", "story"}


def a_delete_without_its_key_removes_nobody(database, deploy):
    spec = '[entity]\nkey = ["buyer"]\nsource = "system"\n[attributes]\nland = { type = "string" }\n'
    database.run("insert into careless values (1, 0, null), (2, 1, 'b@example.test'), (3, 7, null)")
    database.run("update careless set mail = null; delete from careless where id = 3")
    for prefix, remedy in (("plain", "REPLICA IDENTITY FULL"), ("flat", "message.key.columns")):
        pipeline = start(deploy, spec, prefix, "careless")
        [(facts, _)] = wait_until(pipeline.letters, "the delete's dead letter")
        pipeline.settle()
        assert remedy in facts["parker.error"]
        assert pipeline.entities().keys() == {b"0", b"1", b"7"}
        assert "'buyer' is not in the message key" in pipeline.processes[0].log
        assert ("replace.null.with.default" in pipeline.processes[0].log) == (prefix == "plain")


def unchanged_large_values_are_kept(database, deploy):
    names = ("n", "t", "b", "j", "ts", "ns", "us")
    spec = '[entity]\nkey = ["id"]\nsource = "system"\n[attributes]\n'
    spec += "".join(f'{name} = {{ type = "string" }}\n' for name in names)
    database.run("""
        insert into large select 1, 1, repeat('t', 9000), repeat('b', 9000)::bytea, to_jsonb(array_agg(i)),
        array_agg(i::text), array_agg(i), array_agg(gen_random_uuid()) from generate_series(1, 3000) i
    """)
    for number, prefix in enumerate(("plain", "flat"), start=2):
        pipeline = start(deploy, spec, prefix, "large")
        before = wait_until(pipeline.entities, "the row")[b"1"]
        database.run(f"update large set n = {number}")
        wait_until(lambda p=pipeline, n=str(number): p.entities()[b"1"]["n"] == n, "the update")
        assert pipeline.entities()[b"1"] == before | {"n": str(number)}
        assert len(before["t"]) == 9_000


def a_truncate_is_an_empty_snapshot(database, deploy):
    spec = '[entity]\nkey = ["id"]\nsource = "system"\n[attributes]\nmail = { type = "string" }\n'
    spec += '[output]\ndetail = "values"\n'
    with_snapshots = spec + "[sources.emptied]\nsnapshots = true\n"
    live, unprepared = (start(deploy, each, "plain", "emptied") for each in (with_snapshots, spec))
    wait_until(lambda: len(live.entities()) == 30, "the rows")
    database.run("""
        insert into emptied select i, 'doomed' from generate_series(31, 300) i; truncate emptied;
        insert into emptied select i, 'new' from generate_series(25, 40) i
    """)
    expected = {b"%d" % key: {"id": str(key), "mail": "new"} for key in range(25, 41)}
    live.wait_for(expected)
    [(facts, _)] = wait_until(unprepared.letters, "the dead letter")
    assert "snapshots = true" in facts["parker.error"]
    assert live.letters() == []
    assert live.call("replay", "--app-id", f"{live.app_id}-2", "-o", live.folder / "out.jsonl").returncode == 0
    assert list(map(json.loads, (live.folder / "out.jsonl").read_text().splitlines())) == list(expected.values())
