import json
import random

import pytest
from msgspec.structs import replace

from benchmarks.loading import load
from benchmarks.trust import by_confidence, with_labels, without_airlines
from benchmarks.truth_discovery import results
from devtools.classes import classes_of
from devtools.synthetic_sources import WORLDS, World, generate
from parker_stream import Fuser, ModelError, load_model
from parker_stream.engine.pricing.model import Trust
from parker_stream.engine.repair import Repairer
from parker_stream.learning import labels, sample
from parker_stream.learning.comparison import compare
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.model_files import model_text
from parker_stream.learning.scoring import Gold, score
from parker_stream.records.reader import RecordReader
from tests.specs import fuse_one, spec_of

LETTERS = 'a = { values = ["x", "y"] }'


def ranking(model):
    return sorted(model.trust.sources, key=lambda source: -sum(model.trust.sources[source].values()))


@pytest.mark.parametrize("name", WORLDS)
@pytest.mark.slow
def test_learned_trust_is_no_worse_than_voting_and_finds_the_planted_copiers(name):
    world = WORLDS[name]
    spec, classes, gold = generate(world, seed=7)
    scores = compare(Repairer(spec), classes, gold)
    assert scores["learned"].cells.measures.f1 >= scores["vote"].cells.measures.f1
    model = learn_model(spec, classes)
    assert model.trust.copiers == ([sorted(["origin", *world.copies])] if world.copies else [])
    if len(set(world.accuracy.values())) == 1:
        assert model.trust == Trust()


@pytest.mark.parametrize("name", ["graded sources", "graded, yes or no", "six loose copies of a bad source"])
@pytest.mark.slow
def test_the_ranking_is_recovered(name):
    world = WORLDS[name]
    ranked = ranking(learn_model(*generate(world, seed=7)[:2]))
    accuracies = [world.accuracy[source] for source in ranked]
    assert accuracies == sorted(accuracies, reverse=True)


def test_the_sample_is_bounded_and_the_model_does_not_depend_on_the_order_of_records(monkeypatch):
    monkeypatch.setattr(sample, "_MOST_CELLS", 0)
    spec, classes, _ = generate(WORLDS["graded sources"])
    kept = sample.Sample(spec, None)
    for each in classes:
        kept.add(*each)
    assert 2_000 <= sum(len(records) for _, records in kept.classes()) < 2_010
    shuffled = [(key, random.Random(0).sample(records, len(records))) for key, records in classes]
    assert model_text(learn_model(spec, classes)) == model_text(learn_model(spec, shuffled))


def two_sources(spec, truth):
    """The source `right` says what `truth` does for each entity, and `wrong` the opposite."""
    records = [
        {"id": key, "s": source, "a": "xy"[(key % 2) ^ (source == "wrong")]}
        for key in range(30)
        for source in ("right", "wrong", *truth)
    ]
    return classes_of(RecordReader(spec), records)


def test_labels_or_pinned_records_tell_two_sources_apart():
    spec = spec_of(LETTERS, entity='source = "s"')
    assert learn_model(spec, two_sources(spec, ())).trust == Trust()
    known = Gold([0], {str(key).encode(): [key % 2] for key in range(10)})
    assert ranking(learn_model(spec, two_sources(spec, ()), labels=known)) == ["right", "wrong"]
    pinning = spec_of(LETTERS, "[sources]\nsteward = { pinned = true }", 'source = "s"')
    assert ranking(learn_model(pinning, two_sources(pinning, ["steward"]))) == ["right", "wrong"]


def test_labels_calibrate_a_cost_when_one_value_keeps_being_the_true_one():
    spec = spec_of(LETTERS)
    classes = classes_of(RecordReader(spec), [{"id": key, "a": value} for key in range(20) for value in "xxy"])
    model = learn_model(spec, classes, labels=Gold([0], {key: [1] for key, _ in classes}))
    assert fuse_one(spec, *({"a": value} for value in "xxy"), model=model)["a"] == "y"
    few = learn_model(spec, classes, labels=Gold([0], {key: [1] for key, _ in classes[:2]}))
    assert few.costs == {}


def test_unseen_sources_are_neutral_and_the_specs_weights_win():
    plain, stating = (spec_of(LETTERS, rest, 'source = "s"') for rest in ("", "[sources]\nbad = { weight = 4 }"))
    model = replace(learn_model(plain, []), trust=Trust(100, {"good": {"a": 300}, "bad": {"a": 10}}))

    def winner(spec, other):
        entity = fuse_one(spec, {"s": "bad", "a": "x"}, {"s": other, "a": "y"}, model=model)
        return entity["a"], entity["_repair"]["cost"]

    assert [winner(plain, "new"), winner(stating, "new"), winner(stating, "good")] == [
        ("y", 10),
        ("x", 100),
        ("x", 300),
    ]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: json.dumps(content)[:-20], "damaged"),
        (lambda content: json.dumps(content | {"format": 4}), "Upgrade"),
        (lambda content: json.dumps(content | {"trust": {"neutral": 0}}), "weights must be"),
        (lambda content: json.dumps(content | {"trust": {"sources": {"s": {"b": 1}}}}), "does not declare"),
        (lambda content: json.dumps(content | {"confidence": {"a": [5]}}), "confidence curve"),
        (lambda content: json.dumps(content | {"records": "many"}), "records"),
        (lambda content: json.dumps(content | {"attributes": {"a": "integer"}}), "other attributes: 'a' is listed"),
    ],
)
def test_a_damaged_or_foreign_model_is_refused_with_the_reason(tmp_path, damage, message):
    spec = spec_of(LETTERS)
    (tmp_path / "model.json").write_text(damage(json.loads(model_text(learn_model(spec, [])))))
    with pytest.raises(ModelError, match=message):
        Fuser(spec, load_model(tmp_path / "model.json"))


def test_the_floors_on_flight(data):
    spec, classes, gold = load("flight")
    # A seventh of the other classes is as many as the sample would keep, and much quicker.
    classes = [each for at, each in enumerate(classes) if each[0] in gold.entities or at % 7 == 0]
    for kept, floor in ((classes, 0.88), (without_airlines(classes), 0.75)):
        assert score(Repairer(spec, learn_model(spec, kept)), kept, gold).cells.measures.f1 >= floor
    assert with_labels(spec, classes, gold, seed=0) >= 0.89
    quarters = by_confidence(spec, classes, gold)
    assert quarters == sorted(quarters)


@pytest.mark.parametrize(("name", "floor"), [("population", 80), ("book", 92)])
def test_the_floors_where_most_sources_are_rare(data, name, floor):
    spec, classes, gold = load(name)
    [(accuracy, _)] = results(name, spec, classes, gold, learn_model(spec, classes))
    assert accuracy >= floor


def test_rare_sources_share_a_learned_weight_which_an_unseen_one_gets_too():
    spec, rng = spec_of('a = { type = "integer" }', entity='source = "s"'), random.Random(0)
    accuracy = {"good": 0.95, "fine": 0.9, "fair": 0.7}
    records = [
        {"id": key, "s": source, "a": 0 if rng.random() < accuracy.get(source, 0.2) else rng.randrange(1, 99)}
        for key in range(400)
        for source in (*accuracy, f"once {key}")
    ]
    trust = learn_model(spec, classes_of(RecordReader(spec), records)).trust
    assert trust.sources.keys() == accuracy.keys()
    assert trust.weight("once 1", "a") == trust.weight("unseen", "a") < trust.weight("fair", "a") / 2


def test_measurements_that_never_agree_are_trusted_by_closeness():
    spec, rng = (
        spec_of('a = { type = "integer", cost = { kind = "distance" } }', entity='source = "s"'),
        random.Random(0),
    )
    noise = {"exact": 10**4, "close": 10**5, "rough": 5 * 10**5, "loose": 10**6, "wild": 10**7}
    records = [
        {"id": key, "s": name, "a": round(rng.gauss(0, each))} for key in range(400) for name, each in noise.items()
    ]
    ranked = ranking(learn_model(spec, classes_of(RecordReader(spec), records)))
    assert ranked[2:] == ["rough", "loose", "wild"]


def test_labels_move_an_estimate_only_as_far_as_they_contradict_it():
    estimate = [0.9, 0.6, 0.8]

    def corrected(by_vote, by_labels, independence):
        voted, true = (labels.Labelled([10, 10, 10], right) for right in (by_vote, by_labels))
        return labels.with_labels(estimate, voted, true, independence)

    assert corrected([6, 9, 8], [6, 9, 8], 0.2) == pytest.approx(estimate)
    assert corrected([9, 6, 8], [8, 7, 8], 1) == pytest.approx(estimate, abs=0.01)
    assert corrected([9, 6, 8], [8, 7, 8], 0.2)[1] > 0.65
    assert corrected([9, 6, 8], [2, 10, 3], 1)[0] < 0.5


def test_sources_that_flip_coins_get_equal_weights():
    world = World(dict.fromkeys("abc", 0.5), values=2, coverage=1, nulls=0, attributes=1, entities=300)
    assert [learn_model(*generate(world, seed)[:2]).trust for seed in range(20)] == [Trust()] * 20


@pytest.mark.parametrize("scales", [[1] * 8, [0.4, 0.5, 0.6, 0.7, 0.9, 1.3, 1.7, 1.9]], ids=["equal", "biased"])
def test_learning_does_no_harm_to_rough_ratings(scales):
    spec, rng = (
        spec_of('a = { type = "integer", cost = { kind = "distance" } }', entity='source = "s"'),
        random.Random(0),
    )
    truths = {str(key).encode(): [rng.randint(10, 90)] for key in range(500)}
    records = [
        {"id": key.decode(), "s": rater, "a": max(0, round(truth * scale + rng.gauss(0, 15), -1))}
        for key, [truth] in truths.items()
        for rater, scale in enumerate(scales)
    ]
    data = spec, classes_of(RecordReader(spec), records), Gold([0], truths)
    [(learned, _)], [(plain, _)] = (results("weather", *data, model) for model in (learn_model(*data[:2]), None))
    assert learned <= plain
