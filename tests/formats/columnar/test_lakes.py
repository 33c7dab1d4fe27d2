"""Parquet files and frames as Spark, Hive, pandas and Polars make them."""

import io
import json
from datetime import datetime
from uuid import UUID

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

from parker_stream import Fuser, InputError, parse_spec
from parker_stream.formats.columnar.arrays import Meaning, plain_values
from tests.formats.reading import read

ID = UUID("123e4567-e89b-12d3-a456-426614174000")


def spec(attribute='type = "string"', entity=""):
    return parse_spec(f'[entity]\nkey = ["id"]\n{entity}\n[attributes]\nx = {{ {attribute} }}')


def written(table, **options):
    parquet.write_table(pa.table(table), file := io.BytesIO(), **options)
    return file.getvalue()


def test_int96_holds_any_year_and_is_utc(tmp_path):
    moments = [datetime(9999, 12, 31, 2), datetime(1500, 1, 1), datetime(2021, 6, 9, 3)]
    data = written({"id": [1, 2, 3], "x": moments}, use_deprecated_int96_timestamps=True, store_schema=False)
    rows, _ = read(tmp_path, data, spec('type = "datetime", timezone = "Asia/Tokyo"'))
    assert [value for _, value in rows] == [f"{each.isoformat()}Z" for each in moments]


def test_a_binary_key_gets_a_warning_and_one_spelling_on_request(tmp_path):
    keys = [number.to_bytes(2) for number in (9, 10, 0x4142, 0xFFFE)]
    data = written({"id": pa.array(keys, pa.binary(2)), "x": list("abcd")})
    assert 'key_type = "uuid" or "hex"' in read(tmp_path, data, spec())[1]
    assert read(tmp_path, data, spec(entity='key_type = "hex"')) == (list(zip(map(bytes.hex, keys), "abcd")), "")
    assert read(tmp_path, written({"id": [b"plain"], "x": [b"text"]}), spec()) == ([("plain", "text")], "")


def test_a_uuid_is_the_same_whether_or_not_arrow_knows_its_type(tmp_path):
    data = written({"id": pa.array([ID.bytes], pa.uuid()), "x": ["a"]}, store_schema=False)
    assert read(tmp_path, data, spec()) == ([(str(ID), "a")], "")
    assert plain_values(pa.array([ID.bytes], pa.binary(16)), Meaning(is_uuid=True, identifies=True)) == [str(ID)]


def test_an_index_that_pandas_keeps_in_the_metadata_is_a_column(tmp_path):
    frame = pd.DataFrame({"x": list("abc")}, pd.RangeIndex(10, 16, 2, name="id"))
    assert read(tmp_path, frame.to_parquet(row_group_size=2), spec())[0] == [("10", "a"), ("12", "b"), ("14", "c")]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "D", "h", "min", "s"])
def test_a_period_is_spelled_as_pandas_prints_it(cli, tmp_path, frequency):
    frame = pd.DataFrame({"id": pd.PeriodIndex(["1969-05-06 07:08:09", "2024-11-30"], freq=frequency), "x": "a"})
    expected = list(map(str, frame["id"]))
    assert list(Fuser(spec()).fuse_frame(frame)["id"]) == expected
    assert [key for key, _ in read(tmp_path, frame.to_parquet(), spec())[0]] == expected
    if frequency == "M":  # in a process that has not imported pandas
        (tmp_path / "spec.toml").write_text('[entity]\nkey = ["id"]\n[attributes]\nx = { type = "string" }')
        assert [json.loads(line)["id"] for line in cli("fuse", "spec.toml", "data").stdout.splitlines()] == expected


def test_a_column_of_python_objects_in_polars_is_read_by_their_values():
    frame = pl.DataFrame({"id": pl.Series([ID, UUID(str(ID))], dtype=pl.Object), "x": ["a", "a"]})
    assert Fuser(spec()).fuse_frame(frame)["id"].to_list() == [str(ID)]


def test_a_partition_for_a_null_key_has_its_rows_refused_and_the_others_read(cli, tmp_path):
    parquet.write_to_dataset(pa.table({"id": ["k", None], "x": ["a", "b"]}), tmp_path / "lake", partition_cols=["id"])
    (tmp_path / "spec.toml").write_text('[entity]\nkey = ["id"]\n[attributes]\nx = { type = "string" }')
    done = cli("fuse", "spec.toml", "lake")
    assert (done.returncode, json.loads(done.stdout)["id"], "1 row(s) refused" in done.stderr) == (0, "k", True)


@pytest.mark.parametrize("use_dictionary", [True, False])
def test_huge_cells_are_refused_before_they_fill_memory(tmp_path, use_dictionary):
    cells = pa.DictionaryArray.from_arrays([0] * 50, ["x" * 2_000_000])
    data = written({"id": range(50), "x": cells}, compression="zstd", use_dictionary=use_dictionary, store_schema=False)
    pool = pa.proxy_memory_pool(usual := pa.default_memory_pool())
    pa.set_memory_pool(pool)
    try:
        with pytest.raises(InputError, match="'x' is too large"):
            read(tmp_path, data, spec())
    finally:
        pa.set_memory_pool(usual)
        _POOLS.append(pool)
    assert pool.max_memory() < 30_000_000


_POOLS = []  # Arrow may still hold memory of theirs


def test_an_encrypted_file_is_called_so(tmp_path):
    with pytest.raises(InputError, match="encrypted"):
        read(tmp_path, b"PARE" + written({"id": [1]})[4:-4] + b"PARE", spec())
    assert read(tmp_path, "PARENT,id,x\n0,1,a\n", spec())[0] == [("1", "a")]
