"""Precision and recall of repairs against a gold standard, as the paper measures them.

Over the records of gold entities and the attributes that the gold has, a cell is changed when the
fused value differs from the record's, wrong when the gold's does, and correct when it is changed
to the gold's value. Null is a value like any other.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from statistics import fmean
from typing import NamedTuple

from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.engine.satisfiability import edits_of
from parker_stream.learning.mismatches import Mismatch, mismatches_of
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.values.domains import Code


class Gold(NamedTuple):
    """Known-true values by key. Only the `attributes` at these positions are known."""

    attributes: Sequence[int]
    entities: Mapping[bytes, Sequence[Code]]


class Measures(NamedTuple):
    """The precision, recall and F1 of a repair, each from 0 to 1."""

    precision: float
    recall: float
    f1: float


@dataclass
class Cells:
    """Counts of the cells that a repair changed, that were wrong, and that it changed to the true value."""

    changed: int = 0
    wrong: int = 0
    correct: int = 0

    @property
    def measures(self) -> Measures:
        precision, recall = self.correct / max(1, self.changed), self.correct / max(1, self.wrong)
        return Measures(precision, recall, 2 * self.correct / max(1, self.changed + self.wrong))


class Verdict(NamedTuple):
    """The confidence of a published value whose truth is known, and whether the value was right."""

    confidence: float
    right: bool


class Band(NamedTuple):
    """The values whose confidence falls in one tenth of the scale."""

    confidence: float
    accuracy: float
    values: int


def bands(verdicts: Iterable[Verdict]) -> list[Band]:
    """Group the verdicts by tenths of confidence, lowest first. Empty bands are left out."""
    tenths = (list(some) for _, some in groupby(sorted(verdicts), lambda each: min(9, int(10 * each.confidence))))
    return [Band(fmean(v.confidence for v in some), fmean(v.right for v in some), len(some)) for some in tenths]


def calibration_error(verdicts: Sequence[Verdict]) -> float:
    """Return how far a band's confidence is from its accuracy, on average over the values."""
    return sum(abs(band.confidence - band.accuracy) * band.values for band in bands(verdicts)) / max(1, len(verdicts))


def accuracy_of_the_rest(verdicts: Sequence[Verdict]) -> dict[int, float]:
    """Return the accuracy that remains when the least confident 0%, 10%, ... 90% of the values are set aside.

    The keys are the percentages. Equally confident values count alike.
    """
    ordered: list[float] = []
    for _, some in groupby(sorted(verdicts), lambda each: each.confidence):
        rights = [each.right for each in some]
        ordered += [fmean(rights)] * len(rights)
    return {percent: fmean(ordered[len(ordered) * percent // 100 :]) for percent in range(0, 100, 10) if ordered}


@dataclass
class Score:
    """The result of scoring repairs against a gold standard: cell counts and verdicts by attribute, and totals."""

    attributes: dict[str, Cells]
    entities: int = 0
    records: int = 0
    violations_left: int = 0  # repaired records that fail a rule
    verdicts: dict[str, list[Verdict]] = field(default_factory=dict)  # by attribute
    mismatches: list[Mismatch] = field(default_factory=list)  # in the order of the keys

    @property
    def all_verdicts(self) -> list[Verdict]:
        return [verdict for each in self.verdicts.values() for verdict in each]

    @property
    def cells(self) -> Cells:
        """The counts summed over all attributes."""
        each = self.attributes.values()
        return Cells(sum(c.changed for c in each), sum(c.wrong for c in each), sum(c.correct for c in each))

    @property
    def macro(self) -> Measures:
        """The mean of the attributes' measures.

        Attributes with no wrong and no changed cell have nothing to measure, and are left out.
        """
        measures = [cells.measures for cells in self.attributes.values() if cells.changed or cells.wrong]
        return Measures(*map(fmean, zip(*measures))) if measures else Measures(0, 0, 0)


def score(repairer: Repairer, classes: Iterable[Class], gold: Gold, overrides: Overrides | None = None) -> Score:
    """Fuse the classes that the gold standard knows, count their cells, and list their mismatches."""
    spec = repairer.spec
    tests = EditTests(edits_of(spec.rules), spec.variables)
    result = Score({spec.attribute_names[attribute]: Cells() for attribute in gold.attributes})
    by_key = {key: [Mismatch(key.decode())] for key in gold.entities}  # an entity is missing until it has been fused
    for fused in fuse_classes(repairer, (each for each in classes if each[0] in gold.entities), overrides):
        records, repair, rows, confidence = fused.records, fused.repair, fused.repaired_codes(), fused.confidence()
        by_key[fused.key] = mismatches_of(fused, gold.attributes, gold.entities[fused.key])
        result.entities += 1
        result.records += len(records)
        result.violations_left += sum(tests.fails(spec.with_answers(row)) for row in rows)
        for attribute, cells in zip(gold.attributes, result.attributes.values()):
            truth = gold.entities[fused.key][attribute]
            if truth is not None and repair.values[attribute] is not None:
                verdict = Verdict(confidence[attribute], repair.values[attribute] == truth)
                result.verdicts.setdefault(spec.attribute_names[attribute], []).append(verdict)
            for record, row in zip(records, rows):
                given = record.values[attribute]
                cells.changed += row[attribute] != given
                cells.wrong += truth != given
                cells.correct += row[attribute] != given and row[attribute] == truth
    result.mismatches = [each for key in sorted(by_key) for each in by_key[key]]
    return result
