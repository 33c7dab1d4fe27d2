"""Links on files, with the synthetic people of the example."""

import json
import shutil

import pytest

from devtools.datasets import ROOT
from parker_stream import Fuser, InputError, SpecError, load_spec, parse_spec
from parker_stream.formats.links import LinkFile, new_pin
from parker_stream.records.links import Slot

SOURCES = [f"--source={name}={name}.csv" for name in ("crm", "billing", "shop")]
SPEC = (ROOT / "examples/people/spec.toml").read_text()


@pytest.fixture
def people(cli, tmp_path):
    shutil.copytree(ROOT / "examples/people", tmp_path, dirs_exist_ok=True)
    return lambda command, *more: cli(command, "spec.toml", *more, "--links", "links.csv")


def entities(people, *more):
    return {each["person"]: each for each in map(json.loads, people("fuse", *SOURCES, *more).stdout.splitlines())}


def test_an_override_follows_its_record_through_a_merge_and_a_split(people, tmp_path):
    book = ("--overrides", "overrides.jsonl")
    assert "8 record(s) make 5 entities" in people("match", *SOURCES).stdout
    assert people("override", "billing:B2", "--set", "city=York", *book).returncode == 0
    assert people("override", "crm:C2", "--set", "city=Hull", *book).returncode == 0
    with (tmp_path / "overrides.jsonl").open("a") as file:
        file.write('{"person": "billing:B2", "attribute": "name", "value": "Of the key"}\n')
    assert (entities(people, *book)["billing:B2"]["city"], entities(people, *book)["billing:B2"]["name"]) == (
        "York",
        "Of the key",
    )

    assert (
        "Would change 1 link(s): 1 merge(s), 0 split(s) and 1 move(s)"
        in people("link", "billing:B2", "--to", "crm:C2", "--dry-run").stdout
    )
    assert people("link", "billing:B2", "--to", "crm:C2", "--reason", "=same man").returncode == 0
    merged = entities(people, *book)
    assert "billing:B2" not in merged
    assert (merged["crm:C2"]["city"], merged["crm:C2"]["_repair"]["members"]) == (
        "Hull",
        ["billing:B2", "crm:C2", "shop:S2"],
    )
    listed = people("override", "--list", *book).stdout.splitlines()
    assert [line.split("  ")[-1].strip() for line in map(str.rstrip, listed[2:5])] == [
        "no",
        "yes",
        "no: the key is gone",
    ]
    assert people("explain", "shop:S2", *SOURCES).stdout.startswith("person crm:C2: 3 record(s)")
    assert "Changed 0 link(s)" in people("match", *SOURCES).stdout
    assert json.loads(people("link", "billing:B2", "--list", "--json").stdout.splitlines()[1])["reason"] == "=same man"

    assert people("link", "billing:B2", "--clear").returncode == 0
    assert {key: each["city"] for key, each in entities(people, *book).items() if key[-1] == "2"} == {
        "billing:B2": "York",
        "crm:C2": "Hull",
    }


def test_a_source_that_links_misspell_is_named_and_so_is_the_cause_if_every_link_is_refused(people, tmp_path):
    (tmp_path / "links.csv").write_text("source,record_id,key\nCRM,C1,K\nshop,S1,K\nledger,L1,K\n")
    [warning] = people("fuse", *SOURCES).stderr.splitlines()
    assert warning == "warning: links name the source 'CRM', which no record has. Did you mean 'crm'?"
    (tmp_path / "links.csv").write_text("source,record_id,key\n,C1,K\n")
    assert "'source' is missing" in people("fuse", *SOURCES).stderr


def test_an_entitys_key_clears_the_overrides_of_its_records_and_an_undo_takes_only_the_newest(people):
    book = ("--overrides", "overrides.jsonl")
    people("link", "crm:C1", "shop:S1", "--to", "K")
    for name, city in (("shop:S1", "York"), ("crm:C1", "Hull")):
        people("override", name, "--set", f"city={city}", *book)
    assert people("override", "K", "--undo", "city", *book).returncode == 0
    assert entities(people, *book)["K"]["city"] == "York"
    assert people("override", "K", "--clear", "city", *book).returncode == 0
    assert people("override", "--list", *book).stdout == "There are no overrides.\n"


def test_clusters_that_leave_out_the_namesake_of_a_key_are_warned_of(people, tmp_path):
    (tmp_path / "links.csv").write_text("source,record_id,key\ncrm,C1,crm:C1\nshop,S1,crm:C1\n")
    (tmp_path / "new.csv").write_text("source,record_id,key\nshop,S1,1\n")
    assert "such as 'crm:C1'. One that still exists stays" in people("link", "new.csv", "--clusters").stderr


def test_a_pin_that_csv_cannot_hold_is_refused_and_the_file_stays_readable(tmp_path):
    spec = load_spec(ROOT / "examples/people/spec.toml")
    file = LinkFile(spec, tmp_path / "links.csv")
    with pytest.raises(InputError, match="NUL"):
        file.write({Slot(b"crm:C1", True): new_pin(spec, b"crm:C1", "K", None, "a\0b")})
    with pytest.raises(InputError, match="unreadable"):
        new_pin(spec, b"crm:C1", "\0crm:C2", None, None)
    assert not file.refresh()


def test_a_key_with_a_colon_that_names_no_source_is_overridden_as_an_entity(people):
    book = ("--overrides", "overrides.jsonl")
    assert people("link", "crm:C1", "--to", "urn:person:7").returncode == 0
    assert people("override", "urn:person:7", "--set", "city=York", *book).stderr == ""
    assert entities(people, *book)["urn:person:7"]["city"] == "York"
    assert "has no effect yet: the key is gone" in people("override", "K", "--set", "city=York", *book).stderr


@pytest.mark.parametrize(
    ("text", "flags", "problem"),
    [
        ("crm,C1,K\ncrm,C1,L\n", [], "gives 'crm:C1' both 'K' and 'L'"),
        ("crm,C1,K\ncrm,C2,\n", [], "no usable key"),
        ("crm,C1,K\ncrm,,K\n", [], "No link of the file was used"),
        ("a:b,C1,K\n", [], "has a colon"),
        ("", ["--clusters"], "--force"),
        ("crm,C1,K\n", ["--clusters"], "would replace all 8 link(s)"),
    ],
)
def test_a_bad_file_of_links_is_refused_whole(people, tmp_path, text, flags, problem):
    people("match", *SOURCES)
    before = (tmp_path / "links.csv").read_bytes()
    (tmp_path / "new.csv").write_text(f"source,record_id,key\n{text}")
    done = people("link", "new.csv", *flags)
    assert (done.returncode, problem in done.stderr, (tmp_path / "links.csv").read_bytes()) == (2, True, before), (
        done.stderr
    )


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ('record_id = "id"', "", "Add source and record_id"),
        ('["person"]', '["person", "land"]', "one field"),
        ("[links]", '[links]\n[sources."a:b"]', "has a colon"),
        ("[links]", '[links]\n[[stream.input]]\nkeyed = "crc32"', "keyed"),
        ("[links]", "", "Add a .links. table"),
        ('["email"], [', '["mail"], [', "Did you mean 'email'"),
    ],
)
def test_the_spec_says_what_links_need(old, new, problem):
    with pytest.raises(SpecError, match=problem):
        parse_spec(SPEC.replace(old, new))


@pytest.mark.filterwarnings("ignore")
def test_a_key_is_the_pin_then_the_link_then_the_records_own_then_its_name():
    records = [{"system": "crm", "id": name, "person": None if name == "d" else "own"} for name in "abcd"]
    links = [{"source": "crm", "record_id": name, "key": "linked"} for name in "ab"]
    links.append({"source": "crm", "record_id": "a", "key": "pinned", "pinned": True})
    fuser = Fuser(load_spec(ROOT / "examples/people/spec.toml"), links=links)
    members = {"crm:d": ["crm:d"], "linked": ["crm:b"], "own": ["crm:c"], "pinned": ["crm:a"]}
    assert {each["person"]: each["_repair"]["members"] for each in fuser.fuse(records)} == members
    waiting = Fuser(parse_spec(SPEC.replace("[links]", '[links]\nunlinked = "wait"')), links=links)
    assert waiting.fuse(records) == fuser.fuse(records)[1:]
    store = fuser.incremental()
    assert list(store.apply(records).values()) == fuser.fuse(records)
    assert {key: each and each["_repair"]["records"] for key, each in store.link(links[:2]).items()} == {
        "linked": 2,
        "pinned": None,
    }
