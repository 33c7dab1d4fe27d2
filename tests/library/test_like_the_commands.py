"""The library and the commands give the same entities, explanations, warnings, findings, models and scores."""

import csv
import io
import json
import re
import warnings
import zipfile
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest
from pyarrow import parquet

from devtools import datasets
from parker_stream import Fuser, check, evaluate, learn, load_model, load_spec, save_model
from parker_stream.cli.main import main

EXAMPLES = datasets.ROOT / "examples"
PRODUCTS, CUSTOMERS = EXAMPLES / "products", EXAMPLES / "customers"
SOURCES = {"crm": CUSTOMERS / "crm.csv", "billing": CUSTOMERS / "billing.csv", "shop": CUSTOMERS / "shop.jsonl"}
FLAGS = [f"--source={name}={path}" for name, path in SOURCES.items()]
CASES = datasets.DATA.parent / "cases" / "files"


def as_dicts(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return [json.loads(line) for line in file] if path.suffix == ".jsonl" else list(csv.DictReader(file))


def not_strict(workbook):
    """The same workbook under the usual namespaces, since openpyxl cannot open one in Strict Open XML."""
    usual = b"schemas.openxmlformats.org/\\1/2006"
    with zipfile.ZipFile(workbook) as parts, zipfile.ZipFile(content := io.BytesIO(), "w") as copy:
        for name in parts.namelist():
            copy.writestr(name, re.sub(rb"purl.oclc.org/ooxml/(\w+)", usual, parts.read(name)))
    return content


def as_frame(path):
    if path.suffix == ".parquet":
        return parquet.read_table(path, coerce_int96_timestamp_unit="us")
    if path.suffix == ".xlsx":
        # `read_excel` would turn a float that has lost digits into an integer, which looks exact.
        header, *rows = openpyxl.load_workbook(not_strict(path), data_only=True).active.values
        return pd.DataFrame(rows, columns=header)
    if path.suffix == ".jsonl":
        return pd.read_json(path, lines=True, dtype=False)
    separator = max(",;\t", key=path.read_text().partition("\n")[0].count)
    return pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False)


def gist(warning):
    """A warning without the places, which are lines of a file for the one and positions for the other."""
    return re.sub(r"^(\S+: )+|\. At .*", "", str(warning).removeprefix("warning: "))


def by_both(capfd, spec, arguments, records):
    """Each one's entities and warnings."""
    assert main(["fuse", str(spec), *map(str, arguments)]) == 0
    printed = capfd.readouterr()
    entities = [json.loads(line, parse_float=Decimal) for line in printed.out.splitlines()]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fused = Fuser(load_spec(spec)).fuse(records, on_refused=lambda *_: None)
    return (entities, sorted(map(gist, printed.err.splitlines()))), (
        fused,
        sorted(gist(each.message) for each in caught),
    )


@pytest.mark.parametrize("read", [as_dicts, as_frame])
@pytest.mark.parametrize("name", ["products", "invoices", "customers"])
def test_the_examples(capfd, name, read):
    if name == "customers":
        arguments, records = FLAGS, {source: read(path) for source, path in SOURCES.items()}
    else:
        arguments, records = [path := EXAMPLES / name / "records.csv"], read(path)
    command, library = by_both(capfd, EXAMPLES / name / "spec.toml", arguments, records)
    assert library == command and command[0]


@pytest.mark.parametrize("read", [as_dicts, as_frame])
def test_damaged_input(capfd, tmp_path, read):
    (spec := tmp_path / "spec.toml").write_text('[entity]\nkey = ["id"]\n[attributes]\nn = { type = "integer" }')
    (path := tmp_path / "in.csv").write_text("id,n\n---,---\n101,1\n101.0,many\n,3\n\ufeffid,n\n7,7\n")
    command, library = by_both(capfd, spec, [path], read(path))
    assert library == command and (len(command[0]), len(command[1])) == (3, 3)


def test_the_reported_cases_that_are_tables(capfd):
    if not CASES.exists():
        pytest.skip("needs the folder of reported cases beside the data sets")
    compared = 0
    for folder in sorted(CASES.iterdir()):
        paths = sorted(path for path in folder.iterdir() if path.suffix in (".csv", ".tsv", ".parquet", ".xlsx"))
        if paths and main(["fuse", str(folder / "spec.toml"), *map(str, paths), "--problems", "/dev/null"]) == 0:
            capfd.readouterr()
            frames = list(map(as_frame, paths))
            command, library = by_both(
                capfd, folder / "spec.toml", paths, pd.concat(frames) if frames[1:] else frames[0]
            )
            of_records = [warning for warning in command[1] if not warning.startswith("sheet ")]
            assert library == (command[0], of_records), folder.name
            compared += 1
    assert compared


def test_explain_prints_the_same(capfd):
    assert main(["explain", str(CUSTOMERS / "spec.toml"), "1", *FLAGS]) == 0
    records = {source: as_dicts(path)[:1] for source, path in SOURCES.items()}
    assert f"{Fuser(load_spec(CUSTOMERS / 'spec.toml')).explain(records)}\n" == capfd.readouterr().out


def test_the_customers_three_frames_are_fused_and_merge_back_by_an_integer_key():
    fuser = Fuser(load_spec(CUSTOMERS / "spec.toml"))
    frames = {
        "crm": pd.read_csv(SOURCES["crm"]),
        "billing": pd.read_csv(SOURCES["billing"]),
        "shop": as_frame(SOURCES["shop"]),
    }
    assert list(fuser.fuse_frame(frames)["customer_id"]) == ["1", "2"]
    merged = frames["crm"].merge(fuser.fuse_frame(frames, keep_key_type=True), on="customer_id")
    assert list(merged["email_y"]) == ["zoe@new.example", "sam@work.example"]
    billing = pl.read_csv(SOURCES["billing"])
    fused = fuser.fuse_frame(billing, source="billing", keep_key_type=True)
    assert billing.join(fused, left_on="cust_no", right_on="customer_id").height == billing.height


def test_check_learn_and_evaluate(capfd, tmp_path):
    path, records, gold = (str(PRODUCTS / name) for name in ("stricter.toml", "records.csv", "gold.csv"))
    spec = load_spec(path)
    assert main(["check", path, "--json"]) == 0
    assert asdict(check(spec)) == json.loads(capfd.readouterr().out)

    assert main(["learn", path, records, "--labels", gold, "-o", str(tmp_path / "theirs.json")]) == 0
    model = learn(spec, as_frame(Path(records)), labels=as_dicts(Path(gold)))
    save_model(model, tmp_path / "ours.json")
    assert (tmp_path / "ours.json").read_bytes() == (tmp_path / "theirs.json").read_bytes()
    assert load_model(tmp_path / "ours.json").fingerprint == model.fingerprint

    capfd.readouterr()
    assert main(["evaluate", path, records, "--gold", gold, "--model", str(tmp_path / "ours.json"), "--json"]) == 0
    printed, result = (
        json.loads(capfd.readouterr().out),
        evaluate(spec, as_dicts(Path(records)), as_frame(Path(gold)), model=model),
    )
    assert (result.entities, result.micro.f1, result.macro._asdict()) == (
        printed["entities"],
        printed["micro"]["f1"],
        printed["macro"],
    )
