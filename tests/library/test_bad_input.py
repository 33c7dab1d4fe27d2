import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
import pytest

from parker_stream import Fuser, InputError, ParkerError, ParkerWarning, RecordError, check, evaluate, learn
from tests.specs import spec_of

SPEC = spec_of('colour = { type = "string" }\nsize = { type = "integer" }', entity='source = "shop"')
GOOD = {"id": 1, "shop": "a", "colour": "red", "size": 3}


def test_a_misspelled_field_and_an_unreadable_value_are_warned_of_where_the_call_was_made():
    with pytest.warns(ParkerWarning) as caught:
        [entity] = Fuser(SPEC).fuse([{"id": 1, "shop": "a", "color": "red", "size": "large"}])
    assert (entity["colour"], entity["size"]) == (None, None)
    assert "Did you mean 'color'?" in str(caught[0].message)
    assert "'size' read as null" in str(caught[1].message) and "record 1 ('large')" in str(caught[1].message)
    assert {each.filename for each in caught} == {__file__}


def test_change_events_are_taken():
    def event(operation, before, after):
        return {"op": operation, "before": before, "after": after, "source": {"connector": "postgresql"}}

    other = GOOD | {"id": 2}
    events = [
        event("c", None, GOOD),
        event("c", None, other),
        event("u", GOOD, GOOD | {"size": 4}),
        event("d", other, None),
    ]
    assert [(each["id"], each["size"]) for each in Fuser(SPEC).fuse(events)] == [("1", 4)]


@pytest.mark.parametrize("make", [list, pd.DataFrame])
def test_each_refused_record_is_reported_with_its_position_and_the_rest_are_fused(make):
    records = [GOOD | {"id": None if number % 300 == 1 else str(number)} for number in range(700)]
    refused = []
    entities = Fuser(SPEC).fuse({"a": make(records)}, on_refused=lambda *each: refused.append(each))
    assert len(entities) == 697
    assert [(position, error.reason, error.source) for position, error in refused] == [
        (at, "no_key", "a") for at in (1, 301, 601)
    ]
    with pytest.raises(RecordError, match=r"^record 2: the key field"):
        Fuser(SPEC).fuse(make(records))


def test_an_error_survives_pickling():
    copy = pickle.loads(pickle.dumps(RecordError("no_key", "has no key", "crm")))
    assert (type(copy), copy.reason, str(copy), copy.source) == (RecordError, "no_key", "has no key", "crm")


@pytest.mark.slow
def test_a_refused_record_does_not_break_a_process_pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        with pytest.raises(RecordError, match="record 1"):
            pool.submit(learn, SPEC, [{"id": None}]).result()
        assert pool.submit(learn, SPEC, [GOOD]).result().records == 1


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: Fuser("spec.toml"), "Pass load_spec(path)"),
        (lambda: check(Path("spec.toml")), "Pass load_spec(path)"),
        (lambda: Fuser(SPEC, "model.json"), "Pass load_model(path)"),
        (lambda: Fuser(SPEC, costs={"size": 2}), "to functions"),
        (lambda: Fuser(SPEC, overrides="fixes.jsonl"), "a list of dicts"),
        (lambda: Fuser(SPEC).fuse("records.csv"), "Read a file"),
        (lambda: Fuser(SPEC).fuse(Path("records.csv")), "Read the file"),
        (lambda: Fuser(SPEC).fuse(None), "a list of dicts"),
        (lambda: Fuser(SPEC).fuse(GOOD), "Pass [record]"),
        (lambda: Fuser(SPEC).fuse([GOOD, 5]), "record 2: is not a mapping"),
        (lambda: Fuser(SPEC).fuse([GOOD], source=5), "a name such as"),
        (lambda: Fuser(SPEC).fuse({"a": [GOOD]}, source="a"), "Leave source= out"),
        (lambda: Fuser(SPEC).fuse([GOOD], on_refused="skip"), "a function"),
        (lambda: Fuser(spec_of('a = { type = "string" }')).fuse([], source="crm"), "Add source ="),
        (lambda: Fuser(SPEC).fuse_frame([GOOD]), "Pass a list of records to fuse"),
        (lambda: Fuser(SPEC).explain([GOOD, GOOD | {"id": 2}]), "these have 2"),
        (lambda: Fuser(SPEC).incremental().get(None), "key must be text"),
        (lambda: Fuser(SPEC).incremental().explain("1"), "no record has the key"),
        (lambda: evaluate(SPEC, [GOOD], [GOOD | {"id": 2}]), "none of its keys"),
    ],
)
def test_a_wrong_argument_says_what_to_pass(call, advice):
    with pytest.raises((TypeError, ParkerError)) as raised:
        call()
    assert advice in str(raised.value)


def test_keys_that_differ_only_as_text_are_not_made_one_integer():
    frames = {"a": pd.DataFrame([GOOD]), "b": pd.DataFrame([GOOD | {"id": "01"}])}
    with pytest.raises(InputError, match="keep_key_type"):
        Fuser(SPEC).fuse_frame(frames, keep_key_type=True)


def test_a_generator_may_reuse_one_dict():
    def records(record):
        for number in range(3):
            record["id"] = number
            yield record

    assert [each["id"] for each in Fuser(SPEC).fuse(records(GOOD.copy()))] == ["0", "1", "2"]


@pytest.mark.parametrize(
    "first",
    [
        {"id": "ID", "shop": "a", "colour": "Colour", "size": "7"},
        {"id": "colour", "colour": "id", "size": "7"},
        {"id": "-", "colour": "-", "size": "7"},
        {"id": "0", "size": "7", "op": "d", "before": "x", "after": "y"},
        {"id": "0", "size": "0007", "__deleted": "false"},
    ],
)
def test_records_that_only_resemble_headers_or_events_are_plain_records(first):
    entities = {each["id"]: each for each in Fuser(SPEC).fuse([first, GOOD])}
    assert (entities[first["id"]]["size"], entities["1"]["size"], entities["1"]["colour"]) == (7, 3, "red")
