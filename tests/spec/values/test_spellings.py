from decimal import Decimal

import pytest

from parker_stream import Fuser
from parker_stream.spec.values.attributes import Null
from tests.specs import spec_of

DATE, TIME = 'type = "date"', 'type = "datetime"'
PARIS = f'{TIME}, timezone = "Europe/Paris"'


def read(declaration, raw):
    [attribute] = spec_of(f"a = {{ {declaration} }}").attributes
    code = attribute.read(raw)
    return code if code is None or isinstance(code, Null) else attribute.domain.value(code)


@pytest.mark.parametrize(
    ("declaration", "spellings", "value"),
    [
        ('values = ["No", "Yes"]', [" yes ", "YES", "y", True, "TRUE", 1], "Yes"),
        ('values = ["Café au lait"]', ["CAFE\u0301  au\u00a0lait"], "Café au lait"),
        ('values = ["a", "A"]', ["A"], "A"),
        ('values = ["None", "Some"]', ["none"], "None"),
        ('values = ["0", "1", "2+"]', [1, 1.0, "1.0"], "1"),
        ("values = [0, 1, 2]", ["2.0", " 2", 2.0, "2,0"], 2),
        ('values = ["UK"], aliases = { "United Kingdom" = "UK" }', ["united kingdom"], "UK"),
        ('type = "string"', ["Cafe\u0301\u00a0noir "], "Café noir"),
        (f'{DATE}, formats = ["spreadsheet_days"]', [44_269], "2021-03-14"),
        ('type = "string"', ["NA"], "NA"),
        ('type = "string", nulls = []', ["NULL"], "NULL"),
        ('type = "boolean"', ["No", "f", 0, "OFF", "0.0"], False),
        ('type = "integer"', ["1234", "1,234", "1 234", "1234.0", "1.234e3", "+1234", "１２３４"], 1234),
        ('type = "decimal"', ["1234,5", "1.234,50", "1,234.5", "1'234.5", 1234.5], Decimal("1234.50")),
        ('type = "decimal"', [0.1 + 0.2, ".3"], Decimal("0.30")),
        ('type = "decimal", decimal_mark = ","', ["1.234", 1234], Decimal("1234.00")),
        (
            DATE,
            ["2021-03-14", "20210314", "14/03/2021", "3/14/2021", "14.3.2021", "2021/3/14", "14-Mar-2021"],
            "2021-03-14",
        ),
        (DATE, ["March 14th, 2021", "Sun, 14 Mar 2021", "2021-03-14 00:00:00"], "2021-03-14"),
        (f'{DATE}, formats = ["%d/%m/%Y"]', ["03/04/2021", "2021-04-03"], "2021-04-03"),
        (f'{DATE}, formats = ["epoch_days"]', [18_700, "18700"], "2021-03-14"),
        (
            TIME,
            ["2021-03-14T15:30Z", "2021-03-14 16:30:00+01:00", "2021-03-14 15:30 UTC", "3/14/2021 3:30 PM"],
            "2021-03-14T15:30:00Z",
        ),
        (TIME, ["Sun, 14 Mar 2021 10:30:00 -0500", "2021-03-14t15:30:00.25z"], "2021-03-14T15:30:00Z"),
        (PARIS, ["2021-07-01 12:00", "2021-07-01T10:00Z"], "2021-07-01T10:00:00Z"),
        (f'{PARIS}, repeated_hour = "later"', ["2021-10-31 02:30"], "2021-10-31T01:30:00Z"),
    ],
)
def test_usual_spellings_give_one_value(declaration, spellings, value):
    assert [read(declaration, raw) for raw in spellings] == [value] * len(spellings)


@pytest.mark.parametrize(
    ("declaration", "raw", "remedy"),
    [
        (DATE, "03/04/2021", "set formats"),
        (DATE, "13/04/21", "set formats"),
        (TIME, 1_615_735_800, "epoch_seconds"),
        (DATE, "2021-02-30", "formats"),
        (f'{DATE}, formats = ["%d/%m/%Y"]', "04/13/2021", "formats"),
        (f'{DATE}, formats = ["%d/%m/%Y", "%m/%d/%Y"]', "03/04/2021", "keep one"),
        (TIME, "2021-03-14 15:30 CST", "formats"),
        (PARIS, "2021-10-31 02:30", "repeated_hour"),
        (PARIS, "2021-03-28 02:30", "check timezone"),
        ('type = "decimal"', "1,234", "decimal_mark"),
        ('type = "decimal"', "1.239", "decimal places"),
        ('type = "integer"', "1.000", "decimal_mark"),
        ('type = "integer"', "1.5", "whole number"),
        ('type = "integer"', "1e999", "outside the range"),
        ('type = "integer"', True, "not a number"),
        ('type = "string"', ["a"], "a list"),
        ('values = ["ab", "AB"]', "Ab", "listed values"),
    ],
)
def test_an_ambiguous_or_unreadable_value_is_null_and_names_the_remedy(declaration, raw, remedy):
    null = read(declaration, raw)
    assert null.is_violation
    assert remedy in null.cause


@pytest.mark.parametrize("raw", ["NULL", "n/a", "NA", "None", "NaN", "-", "\\N", "#N/A"])
def test_spellings_of_null_are_reported_but_are_no_violation(raw):
    assert read('type = "integer"', raw).is_violation is False


@pytest.mark.parametrize(
    ("zone", "raw", "value"),
    [
        ("UTC", "0001-01-01T00:00:00", "0001-01-01T00:00:00Z"),
        ("UTC", "12/31/9999 11:59:59 PM", "9999-12-31T23:59:59Z"),
        ("UTC", "9999-12-31T23:59:59.9999999-08:00", "9999-12-31T23:59:59Z"),
        ("Asia/Tokyo", "9999-12-31 23:59:59", "9999-12-31T14:59:59Z"),
        ("Asia/Tokyo", "0001-01-01 00:00:00", "0001-01-01T00:00:00Z"),
        ("America/New_York", "9999-12-31 23:59:59", "9999-12-31T23:59:59Z"),
    ],
)
def test_the_years_1_to_9999_are_read_in_every_zone(zone, raw, value):
    assert read(f'{TIME}, timezone = "{zone}"', raw) == value


@pytest.mark.parametrize("zone", ["UTC", "Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("end", ["0001-01-01T00:00:00Z", "9999-12-31T23:59:59Z"])
def test_date_typo_prices_the_ends_of_the_calendar(zone, end):
    spec = spec_of(f'a = {{ {TIME}, timezone = "{zone}", cost = {{ kind = "date_typo" }} }}')
    [entity] = Fuser(spec).fuse([{"id": 1, "a": value} for value in (end, end, "2021-03-14T10:00Z")])
    assert entity["a"] == end
