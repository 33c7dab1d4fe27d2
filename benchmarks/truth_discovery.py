"""Scores on public truth-discovery data, with and without labels, beside the best published method."""

from collections.abc import Iterable
from statistics import fmean

from rapidfuzz.distance import Levenshtein

from benchmarks.loading import labelled_model, load
from benchmarks.tables import table
from devtools import datasets
from parker_stream import Model, Spec
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.repair import Repairer
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.scoring import Gold, Verdict, calibration_error
from parker_stream.records.history import Class

SPLITS = 5
PEERS = {
    "sp": "91.7 BWA",
    "zc_us": "91.3 BWA",
    "senti": "96.1 EBCC",
    "duck": "89.8 Dawid-Skene",
    "dog": "84.3 Dawid-Skene",
    "rte": "93.1 EBCC",
    "trec": "70.5 IBCC",
    "web": "82.8 Dawid-Skene",
    "weather: temperature": "0.527 CRH",
    "weather: realfeel": "3.39 CRH",
    "weather: humidity": "1.87 AccuSim",
    "weather: pressure": "0.0011 CATD",
    "weather: visibility": "0.721 AccuSim",
    "population": "81.1 AccuSim",
    "book": "91 CATD",
    "speech": "7.29 ROVER",
}
Results = list[tuple[float, float]]
"""For each attribute of the gold, its score and its calibration error."""


def measure_of(name: str) -> str:
    return {"weather": "mean error", "speech": "word error %"}.get(name, "accuracy %")


def results(name: str, spec: Spec, classes: list[Class], gold: Gold, model: Model | None) -> Results:
    repairer, marks, verdicts = Repairer(spec, model), {}, {}
    for key, records in (each for each in classes if each[0] in gold.entities):
        fused_class = FusedClass(repairer, key, records)
        repair, confidence = fused_class.repair, fused_class.confidence()
        for at in gold.attributes:
            fused, truth, value = repair.values[at], gold.entities[key][at], spec.attributes[at].domain.value
            if fused is not None and truth is not None:
                marks.setdefault(at, []).append(_mark(measure_of(name), value(fused), value(truth)))
                verdicts.setdefault(at, []).append(Verdict(confidence[at], fused == truth))
    return [(fmean(marks[at]), calibration_error(verdicts[at])) for at in gold.attributes]


def _mark(measure: str, fused, truth) -> float:
    if measure == "word error %":
        return 100 * Levenshtein.distance(fused.split(), truth.split()) / len(truth.split())
    return float(abs(fused - truth)) if measure == "mean error" else 100 * (fused == truth)


def _with_labels(name: str, spec: Spec, classes: list[Class], gold: Gold, labels: int) -> Results:
    models = (labelled_model(spec, classes, gold, labels, seed) for seed in range(SPLITS))
    splits = [results(name, spec, classes, hidden, model) for model, hidden in models]
    return [tuple(_means(each)) for each in zip(*splits)]


def _means(rows: Iterable[Iterable[float]]) -> list[float]:
    return [fmean(column) for column in zip(*rows)]


def scores_table() -> str:
    rows, scores, errors = [], {}, {}
    for name in datasets.TRUTH_DISCOVERY:
        spec, classes, gold = data = load(name)
        runs = [results(name, *data, model) for model in (None, learn_model(spec, classes))]
        runs += [_with_labels(name, *data, labels) for labels in (20, 100)]
        for at, each in zip(gold.attributes, zip(*runs)):
            row = name if len(gold.attributes) == 1 else f"{name}: {spec.attribute_names[at]}"
            scores[row], errors[row] = [score for score, _ in each[:3]], [each[1][1], each[3][1]]
            rows.append([row, measure_of(name), *_shown(scores[row], "#.3g"), PEERS[row], *_shown(errors[row], ".3f")])
    categorical = _shown(_means(scores[name] for name in datasets.CATEGORICAL), ".2f")
    rows.append(["mean of the first eight", "accuracy %", *categorical, "", "", ""])
    rows.append(["mean of all", "", "", "", "", "", *_shown(_means(errors.values()), ".3f")])
    columns = ["no model", "learned", "20 labels", "best peer", "calibration error", "with 100 labels"]
    return table(["set", "score", *columns], rows)


def _shown(numbers: Iterable[float], form: str) -> list[str]:
    return [format(each, form) for each in numbers]
