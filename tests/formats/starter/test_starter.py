import csv
import json
import random
from decimal import Decimal
from types import SimpleNamespace

import pytest

from parker_stream import Fuser, parse_spec
from parker_stream.errors import InputError
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.starter import starter_spec
from parker_stream.records.history import History
from parker_stream.records.reader import RecordReader


@pytest.fixture
def init(tmp_path):
    """Takes a header and rows, or objects. `kept` counts the records that stand when the spec reads them."""

    def run(*rows):
        path = tmp_path / "sample"
        with path.open("w", newline="", encoding="utf-8") as file:
            if isinstance(rows[0], dict):
                file.writelines(json.dumps(row) + "\n" for row in rows)
            else:
                csv.writer(file).writerows(row.split(",") if isinstance(row, str) else row for row in rows)
        warnings = []
        text = starter_spec([RecordFile(str(path))], None, warnings.append)
        spec = parse_spec(text)
        records = [record for batch in FileReader(spec, Report()).records([RecordFile(str(path))]) for record in batch]
        kept = sum(len(members) for _, members in History(RecordReader(spec)).classes(records))
        roles = (*spec.key, spec.source, spec.record_id, spec.version)
        return SimpleNamespace(text=text, spec=spec, roles=roles, kept=kept, warnings="\n".join(warnings))

    return run


@pytest.fixture
def published(init):
    """What is published for each value of a column, where five sources agree. Then the result of `init`."""

    def run(*values, name="x", beside=""):
        header = ["id", "source", name, "other"]
        rows = [[f"k{at:02}", source, value, beside] for at, value in enumerate(values) for source in "abcde"]
        done = init(header, *rows)
        return [entity[name] for entity in Fuser(done.spec).fuse(dict(zip(header, row)) for row in rows)], done

    return run


def test_rows_that_a_source_replaces_are_counted(init):
    done = init("id,source,colour", "1,a,red", "1,a,blue", "1,a,green", "1,b,red", "2,a,red")
    assert (done.roles, done.kept) == (("id", "source", None, None), 3)
    assert "2 of the sample's 5 rows will be replaced" in done.warnings
    assert "# Warning: 2 of the sample's 5 rows will be replaced" in done.text


def test_a_source_that_may_use_the_other_decimal_mark_is_named(init):
    rows = ["id", "source", "kg"], [1, "a", "1,25"], [1, "b", "1.250"], [2, "a", "0,5"]
    assert '"1.250" from "b" is read as 1250' in init(*rows, [2, "b", "3"]).warnings
    assert "1.250" not in init(*rows, [2, "b", "0,75"]).warnings
    assert '"1.250" from "b"' in init(rows[0], [1, "c", "1,250"], *rows[1:], [2, "b", "3"]).warnings


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (["12,50", "12.50", "3,10", "7"], 'both "." and ","'),
        (["2.99", "1.50", "3.25", "$2.99"], 'numbers but for "$2.99"'),
        (["2021-03-14", "March 14th, 2021", "25.12.2020", "03/04/2021"], 'dates or times but for "03/04/2021"'),
    ],
)
def test_a_column_that_stays_text_for_its_mixed_spellings_is_warned_of(init, values, warning):
    done = init(["id", "source", "x"], *([at // 2, "ab"[at % 2], value] for at, value in enumerate(values)))
    assert (done.spec.attributes[0].domain.kind, warning in done.warnings) == ("string", True), done.text


def test_rows_that_a_version_replaces_are_counted(init):
    done = init("id,feed,revision,colour", "1,a,1,red", "1,a,2,blue", "1,b,1,red", "2,a,1,red", "2,b,1,red")
    assert (done.roles, done.kept) == (("id", "feed", None, "revision"), 4)
    assert "1 of the sample's 5 rows will be replaced" in done.warnings


def test_a_doubtful_source_that_would_replace_many_rows_stays_an_attribute(init):
    done = init("sku,shop,note", *(f"p{n % 3},s{n % 2},note {n}" for n in range(12)))
    assert (done.roles, done.kept) == (("sku", None, None, None), 12)
    assert '"shop" is not taken as the source: 6 of' in done.warnings


def test_a_supplier_whose_rows_are_about_itself_is_the_key(init):
    done = init("town,supplier_no,title", *(f"t{n // 8},{n // 4},firm {n // 4}" for n in range(24)))
    assert (done.roles, done.kept, done.warnings) == (("supplier_no", None, None, None), 24, "")


def test_rows_without_a_key_are_counted(init):
    done = init("Cluster ID,name", "1,Ann", "1,Anne", ",Bo", "NULL,Cy")
    assert "2 of the sample's 4 rows will be refused" in done.warnings


@pytest.mark.parametrize("years", [(2001, 2002), (2001,)], ids=["all", "one"])
def test_a_column_that_sources_share_completes_the_key(init, years):
    rows = [f"c{land},{source},{year},{land}.5" for land in range(9) for year in years for source in "ab"]
    done = init("land_code,source,year,yield", *rows, "c0,a,2003,7.5", "c0,b,2003,7.5")
    assert (done.roles, done.kept) == (("land_code", "year", "source", None, None), len(rows) + 2)


@pytest.mark.parametrize(
    ("name", "values"),
    [("fit", ["0.5", "0.75"]), ("match_score", ["90", "95"]), ("mass", ["3 kg", "4 kg"]), ("rain", ["7", "130"])],
)
def test_a_measurement_is_no_key(init, name, values):
    done = init(f"{name},place,source", *(f"{values[n // 4]},p{n // 2},s{n % 2}" for n in range(8)))
    assert done.roles == ("place", "source", None, None)


@pytest.mark.parametrize("step", [0.25, 17])
def test_a_measurement_is_no_record_id_and_no_part_of_a_key(init, step):
    done = init("id,depth,source,kind", *(f"{n // 4},{n * step},s{n % 2},sand" for n in range(12)))
    assert done.roles == ("id", "source", None, None)


def test_a_file_of_measurements_is_refused(init):
    with pytest.raises(InputError, match="no column could be a key"):
        init("x,y", "0.5,1.5", "0.5,2.5")


@pytest.mark.parametrize(
    "header",
    [
        "match_probability,unique_id,cluster_id,source_dataset",
        "match_probability,unique_id,cluster_0_95,source_dataset",
        "z_maxScore,z_zid,z_cluster,z_zsource",
        "Link Score,Id,Cluster ID,source file",
        "cluster_score,donor_id,canon_id,source",
    ],
)
def test_the_cluster_columns_of_linkage_tools_are_keys(init, header):
    done = init(f"{header},name", *(f"0.9{n // 6},{n},{n // 3},s{n % 2},n{n // 3}" for n in range(12)))
    _, record_id, cluster, source = header.split(",")
    assert (done.roles, done.kept, done.warnings) == ((cluster, source, record_id, None), 12, "")


def test_clustered_rows_without_an_id_do_not_replace_each_other(init):
    done = init("z_cluster,z_source,name", "0,a,Ann", "0,a,Anne", "0,b,Ann")
    assert (done.roles, done.kept) == (("z_cluster", None, None, None), 3)


@pytest.mark.parametrize(
    "values",
    [
        ("NA", "EU", "AS"),
        ("None", "Mild", "Severe"),
        ("+", "-"),
        ("NA",),
        ("mW", "MW"),
        ("F",),
        ("NO", "ON"),
        ("-007", "12"),
        ("01020304", "02030405"),
        ("12E3", "14E2"),
        ("10²", "5"),
        ("192.168.100.200", "172.116.254.101"),
        ("1,5", "2.5"),
        ("99999999999999999999", "1"),
        ("0.12345678901234567890123", "1"),
        ("2024-05-06T07:08:09.123456789Z",),
        ("2024-05-06+02:00",),
        ("01/02/2024", "03/04/2024"),
    ],
    ids=str,
)
def test_values_that_a_narrower_type_would_change_stay_as_they_are(published, values):
    assert published(*values)[0] == list(values)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (("2,500", "31,000"), [2_500, 31_000]),
        (("2.500", "1.000.000"), [2_500, 1_000_000]),
        (("2,500", "0,25"), [Decimal("2.5"), Decimal("0.25")]),
        (("1 234,5", "7"), [Decimal("1234.5"), 7]),
        (("0.30000000000000004", "1.5e-3"), [Decimal("0.30000000000000004"), Decimal("0.0015")]),
        (("9007199254740993", "-1"), [2**53 + 1, -1]),
        (("Y", "n"), [True, False]),
        (("2024-05-06 07:08:09.25",), ["2024-05-06T07:08:09.250Z"]),
        (("2024-05-06T07:08:09.000001+02:00",), ["2024-05-06T05:08:09.000001Z"]),
        (("20240506T0708",), ["2024-05-06T07:08:00Z"]),
        (("01/02/2024", "25/02/2024"), ["2024-02-01", "2024-02-25"]),
    ],
    ids=str,
)
def test_numbers_and_times_are_read_whole(published, values, expected):
    assert published(*values)[0] == expected


def test_a_label_is_no_decimal(published):
    assert published("1.1", "1.10", name="part_code")[0] == ["1.1", "1.10"]


def test_a_file_has_one_decimal_mark(published):
    for value, beside, expected in [("4.500", "0,5", 4_500), ("4,500", "0,5", 4.5), ("4.500", "0.5", 4.5)]:
        values, done = published(value, beside=beside)
        assert (values, done.warnings) == ([expected], "")
    assert 'ambiguous: "4.500" is read as 4.5' in published("4.500")[1].warnings


def test_spellings_of_null_are_counted_where_they_are_null(published):
    values, done = published("3", "NA", "-")
    assert values == [3, None, None]
    assert '10 value(s) spelled "-", "NA" count as null' in done.text
    assert published("Nan", "NaN", "Ann")[0] == ["Nan", None, "Ann"]


def test_times_without_an_offset_beside_others_with_one_are_a_warning(published):
    assert "timezone" in published("2024-05-06T07:08+02:00", "2024-05-06T07:08")[1].warnings


def test_columns_and_rows_that_are_left_out_are_named(init):
    done = init("id,,note,note,size", "1,x,a,b,2", "1,y,c,d,2", "2,z,e,f,3", "2,short")
    assert done.spec.attribute_names == ("size",)
    assert all(words in done.warnings for words in ('"column 2"', 'rename them: "note"', "1 row(s) cannot be read"))
    done = init(
        {"id": 1, "tags": [{"a": 1}], "home": None, "pet": "cat"}, {"Id": 1, "home": {"town": "Ely"}, "pet": ["a"]}
    )
    assert set(done.spec.attribute_names) == {"pet", "home.town"}
    assert all(words in done.warnings for words in ('whole numbers: "tags"', '1 list(s) or object(s) in "pet"'))


def test_columns_past_the_limit_are_named(init, monkeypatch):
    monkeypatch.setattr("parker_stream.limits.ATTRIBUTES", 2)
    assert 'attributes: "c"' in init("id,a,b,c", "1,x,y,z", "1,x,y,z").warnings


@pytest.mark.parametrize("flattened", [False, True])
def test_change_events_get_no_version_and_replace_each_other(init, flattened):
    changes = [("c", 1, "2024-03-02"), ("c", 2, "2024-03-02"), ("u", 1, "2024-03-01"), ("d", 2, "")]
    events = []
    for position, (op, number, day) in enumerate(changes):
        row = {"order_id": number, "shop_id": 7, "updated_at": day or None}
        if flattened:
            events.append(row | {"__op": op, "__lsn": position, "__deleted": str(op == "d").lower()})
        else:
            events.append({"op": op, "before": row if op == "d" else None, "after": None if op == "d" else row})
    done = init(*events)
    assert (done.roles, done.kept) == (("order_id", None, "order_id", None), 1)
    assert done.spec.attribute_names == ("shop_id", "updated_at")
    assert "can go backwards" in done.text
    plain, commented = done.text.split("# [[stream.input]]")
    uncommented = parse_spec(plain + "[[stream.input]]" + commented.replace("# ", ""))
    assert uncommented.content["stream"]["input"][0]["envelope"] == "debezium"


def test_the_words_that_keep_a_column_from_being_numbers_are_named(published):
    values, done = published(*map(str, range(15)), "unknown")
    assert values[-2:] == ["14", "unknown"]
    assert 'numbers but for "unknown"' in done.text


def test_a_category_whose_rows_agree_on_nothing_is_no_convincing_key(init):
    done = init("band,staff,sales", *(f"b{at % 4},{3 * at},{1000 + 17 * at}" for at in range(30)))
    assert "No column is a convincing key" in done.warnings


def test_a_day_of_birth_beside_a_unique_id_fuses_no_strangers(init):
    rng = random.Random(0)
    rows = [(f"p{at}x", f"1990-01-{rng.randint(1, 28):02}", f"name {at}", rng.choice("abcd")) for at in range(60)]
    done = init("person,born,name,town", *rows)
    assert (done.spec.key, "an entity of its own" in done.warnings) == (("person",), True)


def test_of_two_ids_the_one_whose_rows_agree_is_the_key(init):
    rows = [
        (f"s{school}", f"school {school}", f"town {school}", f"t-{test}", school * test)
        for school in range(5)
        for test in range(9)
    ]
    assert "SiteNumber" in init("SiteNumber,Name,Town,TestCode,Points", *rows).spec.key


def test_a_first_row_of_data_is_noticed_and_kept(init):
    done = init(*(f"K-{at // 2},2021-03-{at + 10},{at // 2}.50" for at in range(8)))
    assert (done.kept, done.spec.files.columns, "looks like data" in done.warnings) == (
        8,
        ("column_1", "column_2", "column_3"),
        True,
    )
    assert "looks like data" not in init("land,2019,2020", "a,2019,1500", "b,1200,1300").warnings


def test_the_records_of_a_wrapped_export_are_found(init):
    done = init({"done": True, "result": {"items": [{"id": at // 2, "town": f"t{at // 2}"} for at in range(6)]}})
    assert (done.spec.key, done.spec.files.records, done.kept) == (("id",), "result.items", 6)


def test_several_files_are_sources_with_their_own_names(cli, tmp_path):
    (tmp_path / "crm.csv").write_text("id,town\n" + "".join(f"K{at},t{at}\n" for at in range(9)))
    (tmp_path / "shop.jsonl").write_text(
        "".join(json.dumps({"client": f"K{at}", "Town": f"t{at}", "n": at}) + "\n" for at in range(3, 12))
    )
    assert (
        "--source=crm=crm.csv --source=shop=shop.jsonl"
        in cli("init", "crm.csv", "shop.jsonl", "-o", "spec.toml").stderr
    )
    entities = map(
        json.loads, cli("fuse", "spec.toml", "--source=crm=crm.csv", "--source=shop=shop.jsonl").stdout.splitlines()
    )
    assert sorted(each["_repair"]["records"] for each in entities) == [1] * 6 + [2] * 6
