import json

import fastavro
import pytest

from benchmarks.loading import labelled_model
from devtools.datasets import ROOT
from devtools.synthetic_sources import World, generate
from parker_stream import load_model
from parker_stream.engine.repair import Repairer
from parker_stream.learning.scoring import Verdict, accuracy_of_the_rest, calibration_error, score
from tests.specs import fuse_one, spec_of
from tests.stream.format_fixture import FIXTURES

ON = "[output]\nconfidence = true\n"


@pytest.mark.parametrize(
    ("declared", "given", "expected"),
    [
        ('type = "string"', ["x"], 0.839),
        ('type = "string"', ["x", "x", "x", None], 0.949),
        ('type = "string"', ["x", "x", "y"], 0.683),
        ('type = "string"', ["x", "y"], 0.5),
        ('type = "string"', [None], 1),
        ('type = "integer", cost = { kind = "distance" }', [1, 2, 9], 0.393),
        ('type = "string", prefer = ["longest"]', ["x", "x", "long"], 0.317),
        ('type = "set"', [["x", "y"], ["x"], ["x"]], 0.839),
        ('type = "set", combine = "majority"', [["x", "y"], ["x"], ["x"]], 0.683),
        ('type = "integer", per_source = true', [1, 2, 3], 0.949),
    ],
)
def test_every_kind_of_attribute_has_a_score(declared, given, expected):
    entity = fuse_one(spec_of(f"a = {{ {declared} }}", ON), *({"a": value} for value in given))
    assert entity["_repair"]["confidence"] == {"a": expected}


def test_a_pinned_value_is_certain_and_one_that_a_rule_forces_is_doubtful():
    rest = ON + '[sources]\nboss = { pinned = true }\n[require]\nless = "a < b"'
    spec = spec_of('a = { type = "integer" }\nb = { type = "integer" }', rest, 'source = "s"')
    entity = fuse_one(spec, {"s": "boss", "a": 5}, {"s": "other", "a": 1, "b": 2})
    assert entity["_repair"]["confidence"] == {"a": 1, "b": 0.161}


@pytest.mark.parametrize(("accuracy", "values"), [(0.9, 1_000), (0.55, 2)])
@pytest.mark.slow
def test_labels_turn_the_score_into_a_probability(accuracy, values):
    spec, classes, gold = generate(World(dict.fromkeys("abc", accuracy), values=values))
    model, hidden = labelled_model(spec, classes, gold, 300, seed=0)
    before, after = (
        calibration_error(score(Repairer(spec, each), classes, hidden).all_verdicts) for each in (None, model)
    )
    assert after < 0.05 < before
    assert all(curve == sorted(curve) for curve in model.confidence.values())


def test_the_measures():
    verdicts = [Verdict(0.25, False), Verdict(0.25, True), Verdict(1, True), Verdict(1, True)]
    assert calibration_error(verdicts) == 0.125
    assert [accuracy_of_the_rest(verdicts)[percent] for percent in (0, 30, 50)] == [0.75, pytest.approx(2.5 / 3), 1]


def test_a_released_model_keeps_its_fingerprint_so_that_nothing_is_repaired_again():
    assert load_model(FIXTURES / "1" / "model.json").fingerprint == "f0620380e7a8b1b8"


def test_evaluate_reports_on_confidence_and_avro_carries_it(cli, tmp_path):
    example = ROOT / "examples" / "products"
    (tmp_path / "spec.toml").write_text((example / "spec.toml").read_text() + ON)
    scoring = ("evaluate", "spec.toml", example / "records.csv", "--gold", example / "gold.csv")
    assert json.loads(cli(*scoring, "--json").stdout)["confidence"]["bands"]
    assert "50% aside" in cli(*scoring, "--html", "report.html").stdout
    assert "<polyline" in (tmp_path / "report.html").read_text()
    assert cli("fuse", "spec.toml", example / "records.csv", "-o", "out.avro").returncode == 0
    with (tmp_path / "out.avro").open("rb") as file:
        assert all(0 < each["_repair"]["confidence"]["price"] < 1 for each in fastavro.reader(file))
