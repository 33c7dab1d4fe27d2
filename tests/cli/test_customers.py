"""The commands, on the example with preferences, a group and a set."""

import json

import fastavro
import pytest
from pyarrow import parquet

from devtools.datasets import ROOT

FOLDER = ROOT / "examples" / "customers"
SPEC = FOLDER / "spec.toml"
SOURCES = [word for path in FOLDER.iterdir() if path != SPEC for word in ("--source", f"{path.stem}={path}")]


@pytest.mark.slow
def test_every_output_format_holds_the_same_entities(cli, tmp_path):
    (tmp_path / "full.toml").write_text(SPEC.read_text() + 'detail = "full"\nmargin = true\nreasons = true\n')
    printed = [json.loads(line) for line in cli("fuse", "full.toml", *SOURCES).stdout.splitlines()]
    assert printed[0]["_repair"]["sources"]["email"] == ["shop"]
    cli("fuse", "full.toml", *SOURCES, "-o", "out.avro")
    with (tmp_path / "out.avro").open("rb") as file:
        for ours, theirs in zip(printed, fastavro.reader(file), strict=True):
            assert (ours["tags"], ours["_repair"]["sources"]) == (theirs["tags"], theirs["_repair"]["sources"])
            assert ours["_repair"]["reasons"] == theirs["_repair"]["reasons"]
    cli("fuse", "full.toml", *SOURCES, "-o", "out.parquet")
    assert dict(parquet.read_table(tmp_path / "out.parquet").to_pylist()[0]["_repair"]["reasons"])["tier"] == "rule"
    cli("fuse", SPEC, *SOURCES, "-o", "gold.csv")
    assert cli("learn", SPEC, *SOURCES, "--labels", "gold.csv", "-o", "model.json").returncode == 0
    flags = ("--gold", "gold.csv", "--model", "model.json", "--compare", "--json")
    scores = json.loads(cli("evaluate", SPEC, *SOURCES, *flags).stdout)
    assert scores["vote"]["micro"]["f1"] < scores["model"]["micro"]["f1"] == 1


def test_explain_and_diff_name_the_rule_that_overruled_a_preference(cli, tmp_path):
    [found] = json.loads(cli("explain", SPEC, 1, *SOURCES, "--json").stdout)
    reasons = {each["name"]: each["text"] for each in found["reasons"]}
    assert reasons["tier"] == found["why"]["tier"]["text"]
    assert (found["why"]["tier"]["code"], found["why"]["tier"]["rules"]) == ("rule", ["gold_late_payer"])
    assert reasons["tier"].endswith("""and 'late-payer' in tags) stands in the way of "gold" from shop""")
    assert (
        "most complete (nothing missing, against no zip for that of shop), then newest (2024-06" in reasons["address"]
    )
    assert [each["event_time"][:7] for each in found["records"]] == ["2024-06", "2024-02", "2025-03"]
    assert sum(each["cost"] for each in found["changes"]) == found["entity"]["_repair"]["cost"]
    (tmp_path / "new.toml").write_text(
        SPEC.read_text().replace('";", weight = 2', '";"').replace('"crm"] }', '"crm"], weight = 2 }')
    )
    printed = cli("explain", "new.toml", 1, *SOURCES).stdout
    assert "tags: every member that a source gave, except that rule gold_late_payer" in printed
    assert "stands in the way of [b2b, late-payer, newsletter]" in printed
    assert json.loads(cli("diff", SPEC, "new.toml", *SOURCES, "--json").stdout)["by_attribute"] == {
        "tier": 1,
        "tags": 1,
    }


def test_a_sources_file_may_lack_an_attribute_unless_the_spec_maps_it(cli, tmp_path):
    (tmp_path / "in.csv").write_text('customer_id,updated,emial,ship_to\n1,2024-01-01,a@b,"{""city"": ""Ghent""}"\n')
    done = cli("fuse", SPEC, "--source", "shop=in.csv")
    assert json.loads(done.stdout)["city"] == "Ghent"
    assert "no column 'email', so that is null throughout. Did you mean 'emial'?" in done.stderr
    assert "no record has the field 'ship_to.zip'" in done.stderr
    assert "has no column 'cust_no'" in cli("fuse", SPEC, "--source", "billing=in.csv").stderr


@pytest.mark.parametrize(("flags", "cause"), [((), "give the files"), (("--source", "in.csv"), "billing=billing.csv")])
def test_files_must_be_named(cli, flags, cause):
    done = cli("fuse", SPEC, *flags)
    assert (done.returncode, cause in done.stderr) == (2, True)


def test_init_proposes_sets_and_times(cli, tmp_path):
    rows = [{"id": at // 2, "tags": ["b", f"a{at}"], "opens": f"0{at}:30", "lasts": f"{at}:45"} for at in range(6)]
    (tmp_path / "in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    assert cli("init", "in.jsonl", "-o", "spec.toml").returncode == 0
    first = json.loads(cli("fuse", "spec.toml", "in.jsonl").stdout.splitlines()[0])
    assert (first["tags"], first["opens"], first["lasts"]) == (["a0", "a1", "b"], "00:30:00", "0:45")
