"""Links on a real broker."""

import json
import random
import runpy
import urllib.error

import pandas as pd
import pytest

from devtools.datasets import ROOT
from devtools.pipeline import COMMAND, Process, wait_until
from devtools.ports import free_port
from tests.stream.fault_run import FaultRun
from tests.stream.histories import Loaders, interleaved, with_snapshots
from tests.stream.link_histories import LINKED, UNLINKED, LinkedHistory, joined, link_message
from tests.stream.trials import assert_no_repeats, trial_record, with_stream

pytestmark = pytest.mark.filterwarnings("ignore")
PEOPLE = (ROOT / "examples/people/spec.toml").read_text()


def members_of(pipeline, topic=None):
    last = {each.key(): each.value() for each in pipeline.read(topic or pipeline.members)}
    rows = {tuple(json.loads(key)): json.loads(value) for key, value in last.items() if value}
    assert all(name == (row["source"], row["record_id"]) for name, row in rows.items())
    return {name: row["key"] for name, row in rows.items()}


def link(pipeline, *fields):
    key, value = link_message(*fields)
    pipeline.send([value], key=key, topic=pipeline.links)


def groups(pipeline):
    return {key.decode(): each["_repair"]["members"] for key, each in pipeline.entities().items()}


def wait_for_groups(pipeline, expected):
    wait_until(lambda: groups(pipeline) == expected, f"{expected}", 60)


@pytest.mark.parametrize(
    ("count", "processes", "faults"),
    [
        (15, 2, ["kill"]),
        (15, 1, []),
        pytest.param(500, 3, ["kill", "pause", "kill", "delete_state", "corrupt_state"] * 5, marks=pytest.mark.long),
    ],
    ids=["sample", "alone", "whole"],
)
@pytest.mark.timeout(3000)
def test_random_histories_under_faults_end_as_a_plain_join(deploy, broker, cli, count, processes, faults):
    rng = random.Random(count + processes)
    histories = [LinkedHistory(rng, f"s{number}", count) for number in range(count)]
    pipeline = deploy(
        spec := with_snapshots(with_stream(LINKED, "standby = true"), *(each.source for each in histories))
    )
    pipeline.create(pipeline.links, 1, cleanup_policy="compact")
    run = FaultRun(broker, pipeline, spec, count, program=COMMAND)
    for _ in range(processes):
        run.join()
    for process in run.running.values():
        process.wait_ready()
    loaders, turns, left = Loaders(pipeline, spec), interleaved(rng, histories), list(faults)
    for number, (source, (kind, *rest)) in enumerate(turns, 1):
        if kind == "start":
            loaders.start(source, *rest)
        elif kind == "end":
            loaders.end(source, *rest)
        elif kind == "link":
            link(pipeline, source, *rest)
        else:
            pipeline.send(
                rest[:1], partition=rng.randrange(pipeline.partitions), headers=loaders.headers(source, rest[1])
            )
        if left and number % (len(turns) // (len(faults) + 1)) == 0:
            getattr(run, left.pop())()
    entities, members = joined(histories)
    pipeline.wait_for(entities, 900)
    wait_until(lambda: members_of(pipeline) == members, "the members")
    assert sum(each["_repair"]["records"] for each in entities.values()) == len(members) > len(entities)
    assert_no_repeats(pipeline.read(pipeline.output))
    assert pipeline.letters() == []
    for process in run.running.values():
        process.stop()

    for name, rows in (
        ("rows", [row for each in histories for row in each.counting()]),
        ("links", [row for each in histories for row in each.links()]),
    ):
        (pipeline.folder / f"{name}.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    fused = cli("fuse", pipeline.spec, "rows.jsonl", "--links", "links.jsonl").stdout.splitlines()
    assert list(map(json.loads, fused)) == list(entities.values())
    again = f"{pipeline.app_id}-2"
    topics = ["--snapshots-topic", pipeline.snapshots, "--links-topic", pipeline.links, "--output", f"{again}.out"]
    assert pipeline.call("replay", "--app-id", again, *topics).returncode == 0
    assert sorted((each.key(), json.loads(each.value())) for each in pipeline.read(f"{again}.out")) == list(
        entities.items()
    )
    assert (members_of(pipeline, f"{again}.members"), len(pipeline.read(f"{again}.members"))) == (members, len(members))


def customers(day):
    """Sixty people in three systems. On the second day, two turn out to be one, and one to be two."""
    rng, rows = random.Random(0), []
    for number in range(60):
        name, born = "".join(rng.choices("abcdefghijklmnop", k=12)), f"19{number + 30}-01-01"
        for system in rng.sample(["crm", "billing", "shop"], 3 if number < 3 else rng.randint(1, 3)):
            row = {
                "system": system,
                "id": f"{system[0]}{number}",
                "name": name,
                "email": f"{number}@example.com",
                "born": born,
                "city": "Ghent",
            }
            rows.append(
                row | {"name": name + "x", "email": None}
                if system == "billing" and number > 2 and len(rows) % 2
                else row
            )
    if day == 2:
        changes = {"s0": {"email": "1@example.com"}, "b2": {"email": "other@example.com", "born": "2001-01-01"}}
        rows = [row | changes.get(row["id"], {}) for row in rows]
        # A new record with a lower name makes Splink give its cluster another label.
        rows.append(rows[-1] | {"system": "billing", "id": "a-new"})
    return rows


def test_splinks_clusters_of_two_days_leave_the_other_entities_alone(deploy):
    pipeline, clusters = deploy(PEOPLE), runpy.run_path(ROOT / "examples/people/with_splink.py")["clusters"]
    pipeline.start()
    days = []
    for day in (1, 2):
        rows = customers(day)
        pipeline.send(rows)
        found = clusters(pd.DataFrame(rows).rename(columns={"id": "unique_id"}))
        found.to_csv(path := pipeline.folder / "clusters.csv", index=False)
        names = found["source_dataset"] + ":" + found["unique_id"]
        expected = sorted(sorted(each) for _, each in names.groupby(found["cluster_id"]))
        pipeline.settle()
        done = pipeline.call("link", path, "--clusters")
        assert done.returncode == 0, done.stderr
        wait_until(lambda expected=expected: sorted(groups(pipeline).values()) == expected, "the clusters")
        pipeline.settle()
        days.append((groups(pipeline), [each.key().decode() for each in pipeline.read(pipeline.output)]))
    (first, published_first), (second, published) = days
    assert "2 merge(s), 1 split(s)" in done.stdout
    unchanged = {key for key, names in first.items() if names in second.values()}
    assert len(unchanged) == len(first) - 4 > 50
    assert all(second[key] == first[key] and published.count(key) == published_first.count(key) for key in unchanged)


def test_a_deployment_is_matched_overridden_served_and_changed(deploy, cli):
    pipeline = deploy(PEOPLE)
    sources = [f"--source={name}={ROOT}/examples/people/{name}.csv" for name in ("crm", "billing", "shop")]
    assert pipeline.call("produce", *sources).returncode == 0
    assert b"crm:C1" in {each.key() for each in pipeline.read(pipeline.input)}
    daemons = [pipeline.start(state=state) for state in ("one", "two")]
    wait_until(lambda: len(pipeline.entities()) == 8, "every record alone")
    link(pipeline, "crm", "C9", False, "K")
    pipeline.send([b"{}"], key="crm:C1", topic=pipeline.links)
    [(facts, _)] = wait_until(pipeline.letters, "the dead letter")
    assert facts["parker.reason"] == "bad_link"

    def total(name):
        return sum(each.metric(name)[()] for each in daemons)

    wait_until(lambda: (total("unlinked_records"), total("links_without_record")) == (8, 1), "the gauges")
    assert "Changed 9 link(s): 2 merge(s), 0 split(s) and 4 move(s)" in pipeline.call("match").stdout
    expected = {"billing:B1": ["billing:B1", "crm:C1", "shop:S1"], "crm:C2": ["crm:C2", "shop:S2"]}
    wait_for_groups(pipeline, expected := expected | {name: [name] for name in ("billing:B2", "billing:B3", "crm:C3")})
    wait_until(
        lambda: (total("unlinked_records"), total("links_without_record"), total("moves_total")) == (0, 0, 3),
        "the metrics",
    )

    assert pipeline.call("override", "shop:S1", "--set", "city=Oslo").returncode == 0
    wait_until(lambda: pipeline.entities()[b"billing:B1"]["city"] == "Oslo", "the override")
    assert pipeline.call("link", "shop:S1", "--to", "crm:C3").returncode == 0
    wait_until(
        lambda: [pipeline.entities()[key]["city"] for key in (b"billing:B1", b"crm:C3")] == ["Ghent", "Oslo"],
        "it to follow",
    )

    port, flags = free_port(), ["--bootstrap-servers", pipeline.address, "--app-id", pipeline.app_id]
    server = Process(
        [*COMMAND, "serve", pipeline.spec, *flags, "--state-dir", pipeline.folder / "serve", "--port", port],
        pipeline.folder / "serve.log",
        port,
    )
    pipeline.processes.append(server)
    server.wait_ready()
    assert json.loads(server.get("/records/shop/S1")) == pipeline.entities()[b"crm:C3"]
    assert json.loads(server.get("/entities/crm:C1")) == pipeline.entities()[b"billing:B1"]
    with pytest.raises(urllib.error.HTTPError, match="404"):
        server.get("/records/shop/S9")
    states = [word for state in ("one", "two") for word in ("--state-dir", pipeline.folder / state)]
    assert cli("explain", pipeline.spec, "crm:C1", *states).stdout.startswith("person billing:B1: 2 record(s)")
    assert pipeline.call("doctor").returncode == 0

    pipeline.send([None], key="shop:S2")
    for daemon in daemons:
        daemon.stop()
    (changed := pipeline.folder / "changed.toml").write_text(PEOPLE + "[sources.billing]\nretired = true\n")
    assert "3 of 5 entities would change" in cli("diff", pipeline.spec, changed, *states).stdout
    pipeline.spec.write_text(changed.read_text())
    pipeline.start(state="one")
    wait_for_groups(pipeline, {"billing:B1": ["crm:C1"], "crm:C2": ["crm:C2"], "crm:C3": ["crm:C3", "shop:S1"]})
    wait_until(lambda: {source for source, _ in members_of(pipeline)} == {"crm", "shop"}, "the members")

    # The key that is named after a retired record stays, and can only mean the entity now.
    assert pipeline.call("override", "billing:B1", "--set", "city=Bern").stderr == ""
    wait_until(lambda: pipeline.entities()[b"billing:B1"]["city"] == "Bern", "the entity's override")
    assert pipeline.call("match").returncode == 0
    assert json.loads(pipeline.call("link", "crm:C1", "--list", "--json").stdout)["key"] == "billing:B1"


def test_a_deployment_without_links_is_not_started_with_them(deploy):
    pipeline = deploy(UNLINKED)
    pipeline.send([trial_record("r", entity="E", version=1)])
    daemon = pipeline.start()
    pipeline.settle()
    daemon.stop()
    pipeline.spec.write_text(LINKED)
    done = pipeline.call("run")
    assert (done.returncode, "[links]" in done.stderr, "replay SPEC --app-id NEW" in done.stderr) == (2, True, True)


def test_records_expire_wherever_they_are_and_a_move_is_never_refused(deploy):
    spec = LINKED.replace('version = "version"', 'event_time = "at"').replace("[links]", '[links]\nunlinked = "wait"')
    pipeline = deploy(with_stream(spec, 'expire_after = "10d"\nmax_class_size = 1'), partitions=1)
    daemon = pipeline.start()
    pipeline.send(
        [
            trial_record(name, at=at)
            for name, at in (("old", "2020-01-01"), ("new", "2020-01-09"), ("waits", "2020-01-09"))
        ]
    )
    pipeline.settle()
    for name in ("old", "new"):
        link(pipeline, "a", name, False, "K")
    wait_for_groups(pipeline, {"K": ["a:new", "a:old"]})
    wait_until(lambda: "past max_class_size" in daemon.log, "the report")
    pipeline.send([trial_record("later", at="2020-01-15")])
    wait_for_groups(pipeline, {"K": ["a:new"]})
    assert (members_of(pipeline), pipeline.letters()) == ({("a", "new"): "K"}, [])


def test_erasure_removes_a_deleted_records_links_and_the_key_that_spells_its_id(deploy):
    pipeline = deploy(with_stream(LINKED, 'erase_within = "10s"'), partitions=2)
    pipeline.send([trial_record(name, version=1) for name in ("secret", "other", "third")])
    pipeline.start()
    pipeline.settle()
    for name, is_pin in (("secret", False), ("other", False), ("third", True)):
        link(pipeline, "a", name, is_pin, "a:secret")
    wait_for_groups(pipeline, {"a:secret": ["a:other", "a:secret", "a:third"]})
    pipeline.send([trial_record("secret", version=2, gone=True)])

    def last_values():
        topics = pipeline.links, pipeline.members, pipeline.output, pipeline.changelog
        last = {(each.topic(), each.key()): each.value() for topic in topics for each in pipeline.read(topic)}
        return b"".join(key + value for (_, key), value in last.items() if value)

    wait_until(lambda: b"secret" not in last_values(), "the erasure")
    [(key, names)] = groups(pipeline).items()
    assert (key.startswith("a:other~"), names) == (True, ["a:other", "a:third"])
    assert (
        pipeline.config(pipeline.links)["delete.retention.ms"]
        == pipeline.config(pipeline.members)["delete.retention.ms"]
        == "3000"
    )
