import csv
import gzip
import json
import subprocess
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal
from uuid import UUID

import duckdb
import fastavro
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.json
import pytest
from pyarrow import parquet

from devtools.datasets import ROOT
from parker_stream import Fuser, InputError, RecordError, load_spec, parse_spec
from parker_stream.formats.columnar.arrays import plain_values
from parker_stream.formats.output.arrow import arrow_table
from parker_stream.formats.output.shapes import entity_shape
from parker_stream.spec.values.spelling import unmarked
from tests.formats.every_type import RECORDS, SPEC
from tests.specs import spec_of

CUSTOMERS = ROOT / "examples/customers"
TABLES = {"crm": "crm.csv", "billing": "billing.csv", "shop": "shop.jsonl"}
KINDS = {"arrow": lambda table: table, "pandas": pa.Table.to_pandas, "polars": pl.from_arrow}


def arrow_of(path):
    if path.suffix == ".jsonl":
        return pyarrow.json.read_json(path)
    return pyarrow.csv.read_csv(path, convert_options=pyarrow.csv.ConvertOptions(strings_can_be_null=True))


def by_pyarrow(path, target):
    parquet.write_table(arrow_of(path), target, row_group_size=10_000)


def by_duckdb(path, target):
    duckdb.sql(f"copy (from '{path}') to '{target}'")


def assert_frames_give(spec, table, entities):
    expected = arrow_table(entity_shape(spec), entities)
    for kind in KINDS.values():
        fused = Fuser(spec).fuse_frame(frame := kind(table))
        assert type(fused) is type(frame)
        if isinstance(fused, pl.DataFrame):
            assert fused.equals(pl.from_arrow(expected))
        else:
            assert pa.table(fused).equals(expected)


@pytest.mark.parametrize("write", [by_pyarrow, by_duckdb])
@pytest.mark.slow
def test_the_customers_are_the_same_from_parquet(cli, tmp_path, write):
    for source, name in TABLES.items():
        write(CUSTOMERS / name, tmp_path / f"{source}.parquet")
    from_text = cli(
        "fuse", CUSTOMERS / "spec.toml", *(f"--source={source}={CUSTOMERS / name}" for source, name in TABLES.items())
    )
    from_parquet = cli("fuse", CUSTOMERS / "spec.toml", *(f"--source={source}={source}.parquet" for source in TABLES))
    assert (from_parquet.stdout, len(from_text.stdout.splitlines())) == (from_text.stdout, 2), from_parquet.stderr


def test_the_customers_are_the_same_from_each_kind_of_frame(cli):
    spec = load_spec(CUSTOMERS / "spec.toml")
    from_text = cli(
        "fuse", CUSTOMERS / "spec.toml", *(f"--source={source}={CUSTOMERS / name}" for source, name in TABLES.items())
    )
    # One frame has one name for each field.
    table = duckdb.sql(f"""
        select 'crm' as system, * replace (zip::text as zip, credit::text as credit) from '{CUSTOMERS}/crm.csv'
        union all by name
        select 'billing' as system, cust_no as customer_id, modified as updated, level::text as tier, name, email,
            credit_cents::text as credit, street, city, zip::text as zip, tags from '{CUSTOMERS}/billing.csv'
        union all by name
        select 'shop' as system, customer_id, updated, name, email, tier, unnest(ship_to), to_json(tags)::text as tags
        from read_json('{CUSTOMERS}/shop.jsonl', columns={{customer_id: 'int', updated: 'date', name: 'text',
            email: 'text', tier: 'text', tags: 'text[]', ship_to: 'struct(street text, city text, zip text)'}})
    """)
    assert_frames_give(
        spec, pa.table(table), [json.loads(line, parse_float=Decimal) for line in from_text.stdout.splitlines()]
    )


def test_eudract_is_the_same_from_parquet_and_from_frames(cli, data, tmp_path):
    spec, records = data.spec("eudract"), tmp_path / "part.csv"
    header, *lines = gzip.decompress(data.records("eudract").read_bytes()).splitlines(keepends=True)
    records.write_bytes(b"".join([header, *lines[::6]]))  # still two row groups, and much quicker
    expected = cli("fuse", spec, records).stdout
    for write in (by_pyarrow, by_duckdb):
        write(records, tmp_path / "in.parquet")
        assert cli("fuse", spec, "in.parquet").stdout == expected
    assert_frames_give(load_spec(spec), arrow_of(records), list(map(json.loads, expected.splitlines())))


@pytest.fixture
def typed(tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    (tmp_path / "in.json").write_text(json.dumps(RECORDS))


@pytest.mark.slow
def test_duckdb_reads_our_parquet_with_the_right_types_and_we_read_it_back(cli, tmp_path, typed):
    assert cli("fuse", "spec.toml", "in.json", "-o", "out.parquet").returncode == 0
    table = duckdb.sql(
        f"select * exclude (_per_source, _repair), _repair.confidence['name'] from '{tmp_path}/out.parquet'"
    )
    assert list(map(str, table.types)) == [
        *("VARCHAR", "BIGINT", "DECIMAL(19,2)", "BOOLEAN", "VARCHAR", "DATE", "TIMESTAMP WITH TIME ZONE"),
        *("TIMESTAMP WITH TIME ZONE", "TIME", "VARCHAR[]", "DATE", "DOUBLE"),
    ]
    seen = datetime(2021, 3, 14, 9, 30, tzinfo=UTC)
    assert list(pa.table(table).to_pylist()[0].values()) == [
        *("k", 3, Decimal("-12.50"), True, "Zoe", date(1969, 12, 31), seen, seen.replace(microsecond=1)),
        *(time(9, 30), ["a", "b"], None, 0.839),
    ]
    cli("fuse", "spec.toml", "in.json", "--rows", "-o", "rows.parquet")
    piped = cli("fuse", "spec.toml", "-", "--rows", stdin=gzip.compress((tmp_path / "rows.parquet").read_bytes()))
    assert piped.stdout == cli("fuse", "spec.toml", "in.json", "--rows").stdout != ""
    assert 'born = { type = "date"' in cli("init", "rows.parquet").stdout


@pytest.mark.slow
def test_flatten_gives_the_same_plain_columns_in_every_format(cli, tmp_path, typed):
    (tmp_path / "spec.toml").write_text(SPEC + "flatten = true")
    for suffix in ("jsonl", "csv", "avro", "parquet"):
        assert cli("fuse", "spec.toml", "in.json", "-o", f"out.{suffix}").returncode == 0
    with (tmp_path / "out.csv").open() as text, (tmp_path / "out.avro").open("rb") as avro:
        rows = [
            json.loads((tmp_path / "out.jsonl").read_text()),
            next(csv.DictReader(text)),
            next(fastavro.reader(avro)),
        ]
    rows += [
        *parquet.read_table(tmp_path / "out.parquet").to_pylist(),
        *Fuser(parse_spec(SPEC + "flatten = true")).fuse(RECORDS),
    ]
    assert all(list(row) == list(rows[0]) and "_repair" not in row for row in rows)
    assert {(str(row["_repair_cost"]), json.loads(row["_repair_changes"])[0]["to"]) for row in rows} == {("1", "Zoe")}


@pytest.mark.parametrize(
    ("values", "kind", "expected"),
    [
        ([19.99, float("nan")], pa.float32(), [19.99, None]),
        ([Decimal("12345678901234567.89")], pa.decimal128(19, 2), ["12345678901234567.89"]),
        ([1_615_676_400], pa.timestamp("s", "Europe/Brussels"), ["2021-03-14T00:00:00+01:00"]),
        (
            [1_615_676_400 * 10**9, 1],
            pa.timestamp("ns", "+01:00"),
            ["2021-03-14T00:00:00+01:00", "1970-01-01T00:00:00.000000001+00:00"],
        ),
        ([0, 2**62], pa.timestamp("us"), ["1970-01-01T00:00:00", None]),
        ([0, 2**31 - 1], pa.date32(), ["1970-01-01", None]),
        ([[date(2020, 1, 2)], None, []], pa.list_(pa.date32()), [["2020-01-02"], None, []]),
        ([{"a": 1.5}], pa.struct({"a": pa.float32()}), [{"a": 1.5}]),
        ([[("a", 1)]], pa.map_(pa.string(), pa.int8()), [{"a": 1}]),
        (["x", "x"], pa.dictionary(pa.int8(), pa.string()), ["x", "x"]),
        ([UUID(int=1).bytes], pa.uuid(), [str(UUID(int=1))]),
        ([b"text"], pa.binary(), ["text"]),
    ],
    ids=lambda each: str(each) if isinstance(each, pa.DataType) else "",
)
def test_each_of_arrows_types_is_read_as_json_would_spell_it(values, kind, expected):
    column = pa.array([values[0], *values, None], kind)[1:]
    assert [unmarked(each) for each in plain_values(column)] == [*expected, None]


@pytest.mark.slow
def test_a_lake_is_read_as_a_folder_or_a_pattern_and_a_damaged_file_is_named(cli, tmp_path, typed):
    duckdb.sql(f"copy (from '{tmp_path}/in.json') to '{tmp_path}/lake' (format parquet, partition_by shop)")
    (tmp_path / "lake/_SUCCESS").write_text("done")
    expected = cli("fuse", "spec.toml", "in.json").stdout
    assert [cli("fuse", "spec.toml", path).stdout for path in ("lake", "lake/*/*.parquet")] == [expected] * 2
    [last] = tmp_path.glob("lake/shop=b/*")
    last.write_bytes(last.read_bytes()[:-20])
    for path, phrase in (("lake", f"shop=b/{last.name}: the Parquet file is damaged"), ("lake/*.csv", "no file")):
        done = cli("fuse", "spec.toml", path)
        assert (done.returncode, phrase in done.stderr, done.stdout) == (2, True, ""), done.stderr
    (tmp_path / "lake/_delta_log").mkdir()
    assert "Delta" in cli("fuse", "spec.toml", "lake").stderr


def test_parquet_seeds_a_topic_and_a_replay_writes_it(deploy, cli, tmp_path, typed):
    pipeline = deploy(SPEC)
    by_duckdb(tmp_path / "in.json", tmp_path / "in.parquet")
    assert pipeline.call("produce", tmp_path / "in.parquet").returncode == 0
    assert pipeline.call("replay", "-o", tmp_path / "replayed.parquet").returncode == 0
    cli("fuse", "spec.toml", "in.json", "-o", "fused.parquet")
    assert parquet.read_table(tmp_path / "replayed.parquet") == parquet.read_table(tmp_path / "fused.parquet")


def test_pandas_may_have_an_index_and_mixed_columns_but_not_lack_one():
    fuser = Fuser(spec_of('a = { type = "integer" }'))
    frame = pd.DataFrame({"a": [2**60 + 1, "7", float("nan")]}, index=pd.Index([1, 2, 3], name="id"))
    assert fuser.fuse_frame(frame)["a"].tolist() == [2**60 + 1, 7, pd.NA]
    assert len(fuser.fuse_frame(frame[:0])) == 0
    with pytest.raises(InputError, match="no column 'a'"):
        fuser.fuse_frame(frame.rename(columns={"a": "b"}))
    with pytest.raises(RecordError, match="record 2"):
        fuser.fuse_frame(pa.table({"id": ["k", None], "a": [1, 2]}))


def test_without_the_extra_the_error_gives_the_install_command(tmp_path, typed):
    program = "import sys; sys.modules['pyarrow'] = None; from parker_stream.cli.main import main; sys.exit(main())"
    arguments = ("fuse", "spec.toml", "in.json", "-o", "out.parquet")
    done = subprocess.run([sys.executable, "-c", program, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "pip install 'parker-stream[parquet]'" in done.stderr) == (2, True), done.stderr
