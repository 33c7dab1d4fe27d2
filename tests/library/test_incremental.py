import random
from decimal import Decimal

import pytest

from parker_stream import Fuser, RecordError, SpecError
from parker_stream.spec.load import build_spec
from tests.engine.survivorship.cases import random_case, random_class
from tests.samples import sampled
from tests.specs import spec_of


@sampled("specs", 4, 25)
def test_after_any_updates_and_deletes_the_changes_add_up_to_fuse(specs):
    deletions = 0
    for seed in range(specs):
        rng = random.Random(seed)
        case = random_case(rng)
        content = case.content("random", detail="full", reasons=True)
        content["entity"]["deleted"] = "gone"
        try:
            fuser = Fuser(build_spec(content))
        except SpecError:
            continue
        incremental, history, published = fuser.incremental(), [], {}
        for _ in range(20):
            batch = [each | {"id": rng.choice("xyz"), "gone": rng.random() < 0.45} for each in random_class(rng, case)]
            history += batch
            for key, entity in incremental.apply(batch).items():
                assert published.get(key) != entity, seed
                deletions += entity is None
                published[key] = entity
            expected = dict.fromkeys("xyz") | {each["id"]: each for each in fuser.fuse(history)}
            assert (
                {key: published.get(key) for key in "xyz"} == {key: incremental.get(key) for key in "xyz"} == expected
            ), seed
    assert deletions


def test_keys_are_message_keys_and_a_refused_record_changes_nothing():
    spec = spec_of('a = { type = "integer" }', entity='source = "s"', key=("id", "site"))
    incremental, record = Fuser(spec).incremental(), {"id": 1, "site": "x", "a": 1}
    changed = incremental.apply([record], source="crm")
    changed['["1","x"]']["a"] = "changed by the caller"
    with pytest.raises(RecordError):
        incremental.apply([record | {"a": 2}, {"a": 3}], source="crm")
    assert incremental.apply({"crm": [record]}) == {}
    assert incremental.get('["1","x"]') == incremental.get((1, "x")) == incremental.explain((1, "x")).entity
    assert incremental.get((1, "x"))["a"] == 1


def test_a_record_by_itself_is_read_as_it_is_in_a_batch():
    spec = spec_of('a = { type = "integer" }\nb = { type = "string" }\nc = { type = "set" }\nd = { type = "boolean" }')
    raws = [1, 1.0, True, "1", " x ", "", None, "N/A", 2.5, ["x", "y"], {"x": 1}, Decimal("1.0"), "=1", "\u00e9"]
    records = [dict.fromkeys("abcd", raw) | {"id": f"k{number:02}"} for number, raw in enumerate(raws)]
    records += [{"id": f"m{number:02}", "a": 1, "b": raw, "d": "yes"} for number, raw in enumerate(raws)]
    fuser = Fuser(spec)
    assert [entity for record in records for entity in fuser.fuse([record])] == fuser.fuse(records)
