import pytest

from parker_stream import SpecError, load_spec, parse_spec
from tests.specs import fuse_one, spec_of

ATTRIBUTES = 'open = { values = ["No", "Yes"] }\nn = { type = "integer" }\nday = { type = "date" }'


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("opne == 'Yes'", "'opne' is not an attribute. Did you mean 'open'?"),
        ("open == 'Yse'", "'Yse' is not a value of 'open'"),
        ("open == Yes", "Text constants need quotes"),
        ("open = 'Yes'", "Write == to compare"),
        ("n > 1 && n < 3", "Write 'and'"),
        ("n % 2 > 3", "at character 3"),
        ("1 < n < 3", "at character 7"),
        ("n > 1 and", "ends too early"),
        ("n < day", "'n' (integer) and 'day' (date) cannot be compared"),
        ("sale price < 3", "goes in backticks"),
        ("'sale price' < 3", "goes in backticks"),
        ("n == null", "cannot test for null"),
        ("n", "is not a boolean"),
        ("n < n + 1", "with itself"),
        ("open + 1 == 'Yes'", "take an offset"),
        ("day > '03/04/2021'", "ambiguous"),
        ("__import__('os').system('true')", "cannot read"),
        ("not " * 60 + "n > 1", "nested more than 50"),
        ("(" * 60_000 + "n > 1" + ")" * 60_000, "longer than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_rule_is_named_with_its_cause(rule, message):
    with pytest.raises(SpecError) as error:
        spec_of(ATTRIBUTES, f'[forbid]\nmine = "{rule}"')
    assert str(error.value).startswith("forbid.mine: ")
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("attributes", "rest", "message"),
    [
        (ATTRIBUTES, "[repair]\nreliabilty = 4", "repair: unknown key 'reliabilty'. Did you mean 'reliability'?"),
        (ATTRIBUTES, "[forbidden]", "Did you mean 'forbid'?"),
        (ATTRIBUTES, "[repair]\nreliability = 1.5", "repair.reliability: must be a whole number"),
        (ATTRIBUTES, '[repair]\nselection = "newest"', "needs a version"),
        (ATTRIBUTES, "[sources]\na = { weight = 2 }", "Add source ="),
        (ATTRIBUTES, '[stream]\ncommit_interval = "soon"', "must be a duration"),
        (ATTRIBUTES, '[[stream.input]]\ntopic = "a"\n[stream]\noutput = "a"', "two roles"),
        ('n = { type = "int" }', "", "attributes.n.type: 'int' is not known. Did you mean 'integer'?"),
        ('n = { type = "integer", min = 2, max = 1 }', "", "is above max"),
        ('n = { type = "integer", weight = 0 }', "", "must be from 1"),
        ('n = { type = "string", cost = { kind = "distance" } }', "", "does not fit the string attribute 'n'"),
        ('n = { values = [1, 2], cost = { kind = "preference", order = [1] } }', "", "each value of 'n' once"),
        ('n = { values = [1, "2"] }', "", "all integers"),
        ('n = { type = "datetime", timezone = "Mars/Olympus" }', "", "is not known"),
        ('n = { type = "date", formats = ["DD/MM/YYYY"] }', "", "no format of a whole date"),
        ('id = { type = "string" }', "", "is also an attribute"),
        ("\n".join(f"a{n} = {{ values = [1] }}" for n in range(1_001)), "", "limit of 1,000"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_key_is_named_with_its_cause(attributes, rest, message):
    with pytest.raises(SpecError) as error:
        spec_of(attributes, rest)
    assert message in str(error.value)


def test_a_rule_with_too_many_cases_is_refused():
    attributes = "\n".join(f"a{n} = {{ values = [0, 1] }}" for n in range(40))
    rule = " and ".join(f"(a{n} == 1 or a{n + 1} == 1)" for n in range(0, 40, 2))
    with pytest.raises(SpecError, match="more than 4,096 ways"):
        spec_of(attributes, f'[forbid]\nr = "{rule}"')


def test_any_name_can_be_used_in_a_rule():
    spec = spec_of(
        '"start date" = { type = "integer" }\nnotes = { type = "string" }',
        """[forbid]\nr = "`start date` < -1 or notes == 'it''s'" """,
    )
    assert fuse_one(spec, {"Start Date": -5}, {"notes": "it's"})["_repair"]["violations"] == {"r": 2}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spec_saved_on_windows_loads(tmp_path, encoding):
    text = '[entity]\r\nkey = ["id"]\r\n[attributes]\r\n"é" = { type = "string" }\r\n'
    (tmp_path / "spec.toml").write_bytes(text.encode(encoding))
    assert load_spec(tmp_path / "spec.toml").attribute_names == ("é",)


def test_the_fingerprint_ignores_comments_and_stream_settings():
    text = '[entity]\nkey = ["id"]\n[attributes]\nn = { type = "integer" }\n'
    assert parse_spec(text).fingerprint == parse_spec(f'# note\n{text}[stream]\napp_id = "${{APP}}"').fingerprint
    assert parse_spec(text).fingerprint != parse_spec(text + "[repair]\nreliability = 1").fingerprint
