from decimal import Decimal

import pytest

from parker_stream import parse_spec
from parker_stream.spec.values.attributes import Null


def spec_with(attribute):
    return parse_spec(f'[entity]\nkey = ["id"]\n[attributes]\nx = {{ {attribute} }}')


def value_of(attribute, raw):
    [declared] = spec_with(attribute).attributes
    code = declared.read(raw)
    return code.cause if isinstance(code, Null) else declared.domain.value(code)


@pytest.mark.parametrize(
    ("keys", "raw", "value"),
    [
        ("", 2310.30 - 2300.00, "10.30"),
        ("", repr(5000.07 - 5000.06), "0.01"),
        ("", 0.1 + 0.2 - 0.3, "0.00"),
        ("round = true", "2.345", "2.35"),
        ("round = true", -2.345, "-2.35"),
        ('round = "half_even"', "2.345", "2.34"),
        ('round = "down"', 1 / 3 + 2, "2.33"),
        ('currency = ["$", "USD"]', "$1,234.50", "1234.50"),
        ('currency = ["$", "USD"]', "-$1.23", "-1.23"),
        ('currency = "€"', "12,5 €", "12.50"),
        ("accounting = true", "(123.45)", "-123.45"),
        ("accounting = true", "50.00-", "-50.00"),
        ('accounting = true, currency = "$"', "$ (1,234.50)", "-1234.50"),
    ],
)
def test_an_amount_is_read(keys, raw, value):
    assert value_of(", ".join(filter(None, ['type = "decimal"', keys])), raw) == Decimal(value)


@pytest.mark.parametrize(
    ("keys", "raw", "remedy"),
    [
        ("", "10.004", "round"),
        ("", "$1.23", "currency"),
        (', currency = "$"', "€5", "currency"),
        ("", "(5)", "accounting"),
    ],
)
def test_an_amount_that_needs_a_key_names_it(keys, raw, remedy):
    assert remedy in value_of(f'type = "decimal"{keys}', raw)


@pytest.mark.parametrize(
    ("attribute", "raw", "value"),
    [
        ('type = "date", formats = ["%d/%m/%y"], first_year = 1930', "02/11/58", "1958-11-02"),
        ('type = "date", formats = ["%d/%m/%y"], first_year = 1930', "02/11/29", "2029-11-02"),
        ('type = "date", formats = ["%d/%m/%y"], max = 2030-12-31', "02/11/58", "1958-11-02"),
        ('type = "time", formats = ["%H.%M %p"]', "03.30 PM", "15:30:00"),
        ('type = "time", formats = ["%H.%M %p"]', "15.30 PM", "15:30:00"),
        ('type = "datetime", formats = ["%d/%m/%Y %H:%M %p"]', "02/11/2020 12:05 AM", "2020-11-02T00:05:00Z"),
        (
            'type = "datetime", formats = ["%d/%m/%Y %H:%MZ"], timezone = "Asia/Tokyo"',
            "02/11/2020 09:00Z",
            "2020-11-02T09:00:00Z",
        ),
        ('type = "date"', "2020-11-02Z", "2020-11-02"),
    ],
)
def test_a_format_means_what_was_intended(attribute, raw, value):
    assert (value_of(attribute, raw), spec_with(attribute).warnings) == (value, ())


@pytest.mark.parametrize(
    ("form", "phrase"),
    [("%d/%m/%y", "first_year"), ("%d/%m/%Y %I:%M", "hour wrong"), ("%d/%m/%Y %H:%S", "minute wrong")],
)
def test_a_format_that_cannot_gets_a_warning(form, phrase):
    [warning] = spec_with(f'type = "datetime", formats = ["{form}"]').warnings
    assert phrase in warning


@pytest.mark.parametrize(
    "cell", ["089 2233445 / 46", "089 223344/556677", "089 223344, 556677", "089 223344 556677 88", "089 223344 / x2"]
)
def test_two_phone_numbers_are_not_glued_into_one(cell):
    assert not value_of('type = "phone", region = "DE"', cell).startswith("+")


@pytest.mark.parametrize("cell", ["089/223344", "+49 89 / 22 33 44", "0049 (0)89/223344"])
def test_a_slash_may_follow_an_area_code(cell):
    assert value_of('type = "phone", region = "DE"', cell) == "+4989223344"
