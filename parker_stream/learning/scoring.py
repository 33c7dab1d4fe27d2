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
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.values.domains import Code


class Gold(NamedTuple):
    """Known-true values by key. Only the `attributes` at these positions are known."""

    attributes: Sequence[int]
    entities: Mapping[bytes, Sequence[Code]]


class Measures(NamedTuple):
    precision: float
    recall: float
    f1: float


@dataclass
class Cells:
    changed: int = 0
    wrong: int = 0
    correct: int = 0

    @property
    def measures(self) -> Measures:
        precision, recall = self.correct / max(1, self.changed), self.correct / max(1, self.wrong)
        return Measures(precision, recall, 2 * self.correct / max(1, self.changed + self.wrong))


class Verdict(NamedTuple):
    """On a published value whose truth is known."""

    confidence: float
    right: bool


class Band(NamedTuple):
    """The values whose confidence falls in one tenth of the scale."""

    confidence: float
    accuracy: float
    values: int


def bands(verdicts: Iterable[Verdict]) -> list[Band]:
    tenths = (list(some) for _, some in groupby(sorted(verdicts), lambda each: min(9, int(10 * each.confidence))))
    return [Band(fmean(v.confidence for v in some), fmean(v.right for v in some), len(some)) for some in tenths]


def calibration_error(verdicts: Sequence[Verdict]) -> float:
    """How far a band's confidence is from its accuracy, on average over the values."""
    return sum(abs(band.confidence - band.accuracy) * band.values for band in bands(verdicts)) / max(1, len(verdicts))


def accuracy_of_the_rest(verdicts: Sequence[Verdict]) -> dict[int, float]:
    """By the percentage of the least confident that is set aside. Equally confident values count alike."""
    ordered: list[float] = []
    for _, some in groupby(sorted(verdicts), lambda each: each.confidence):
        rights = [each.right for each in some]
        ordered += [fmean(rights)] * len(rights)
    return {percent: fmean(ordered[len(ordered) * percent // 100 :]) for percent in range(0, 100, 10) if ordered}


@dataclass
class Score:
    attributes: dict[str, Cells]
    entities: int = 0
    records: int = 0
    violations_left: int = 0  # repaired records that fail a rule
    verdicts: dict[str, list[Verdict]] = field(default_factory=dict)  # by attribute

    @property
    def all_verdicts(self) -> list[Verdict]:
        return [verdict for each in self.verdicts.values() for verdict in each]

    @property
    def cells(self) -> Cells:
        each = self.attributes.values()
        return Cells(sum(c.changed for c in each), sum(c.wrong for c in each), sum(c.correct for c in each))

    @property
    def macro(self) -> Measures:
        """Attributes with no wrong and no changed cell have nothing to measure, and are left out."""
        measures = [cells.measures for cells in self.attributes.values() if cells.changed or cells.wrong]
        return Measures(*map(fmean, zip(*measures))) if measures else Measures(0, 0, 0)


def score(repairer: Repairer, classes: Iterable[Class], gold: Gold, overrides: Overrides | None = None) -> Score:
    """Fuse the classes that the gold standard knows, and count their changed, wrong and correct cells."""
    spec = repairer.spec
    tests = EditTests(edits_of(spec.rules), spec.variables)
    result = Score({spec.attribute_names[at]: Cells() for at in gold.attributes})
    for fused in fuse_classes(repairer, (each for each in classes if each[0] in gold.entities), overrides):
        records, repair, rows, confidence = fused.records, fused.repair, fused.repaired_codes(), fused.confidence()
        result.entities += 1
        result.records += len(records)
        result.violations_left += sum(tests.fails(spec.with_answers(row)) for row in rows)
        for at, cells in zip(gold.attributes, result.attributes.values()):
            truth = gold.entities[fused.key][at]
            if truth is not None and repair.values[at] is not None:
                verdict = Verdict(confidence[at], repair.values[at] == truth)
                result.verdicts.setdefault(spec.attribute_names[at], []).append(verdict)
            for record, row in zip(records, rows):
                given = record.values[at]
                cells.changed += row[at] != given
                cells.wrong += truth != given
                cells.correct += row[at] != given and row[at] == truth
    return result
