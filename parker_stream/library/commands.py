"""`check`, `suggest`, `learn` and `evaluate`, as functions with typed results."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from parker_stream.engine.findings import Findings, findings
from parker_stream.engine.pricing.model import Model
from parker_stream.engine.repair import Repairer
from parker_stream.engine.satisfiability import require_satisfiable
from parker_stream.errors import InputError, ParkerWarning, UsageError
from parker_stream.formats.files.gold import gold_of, gold_spec
from parker_stream.formats.writing import whole_file
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.mismatches import Mismatch
from parker_stream.learning.model_files import model_text
from parker_stream.learning.scoring import Gold, Measures, calibration_error, score
from parker_stream.library.arguments import OnRefused, Records, require_model, require_spec
from parker_stream.library.fuser import read_overrides
from parker_stream.library.linking import read_links
from parker_stream.library.reading import ArgumentReader
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec
from parker_stream.suggesting.suggestions import Suggestion, suggest_rules


@dataclass(frozen=True)
class Evaluation:
    """How well the fused entities match a gold standard. Each measure has a precision, a recall and an F1."""

    entities: int  # those that the gold standard and the records both have
    records: int
    violations_left: int
    micro: Measures  # over all cells
    macro: Measures  # the mean over the attributes
    attributes: dict[str, Measures]
    calibration_error: float  # of the confidence
    mismatches: list[Mismatch]  # empty if every gold entity exists and has every gold value


def check(spec: Spec) -> Findings:
    """Find the rules that never fire or are redundant, and those that are implied. Raises SpecError if rules clash."""
    require_spec(spec)
    require_satisfiable(spec)
    return findings(spec)


def suggest(
    spec: Spec, records: Records, *, links: Records = (), source: str | None = None, on_refused: OnRefused | None = None
) -> list[Suggestion]:
    """Find rules that the records mostly obey and that the spec lacks, the best first. Some are accidents of the data.

    A ParkerWarning says what was left out, or why there are none. The other arguments are as for `Fuser.fuse`.
    """
    require_spec(spec)
    require_satisfiable(spec)
    classes = ArgumentReader(RecordReader(spec)).classes(records, source, on_refused, read_links(spec, links))
    advice = suggest_rules(spec, classes)
    for note in advice.notes:
        warnings.warn(note, ParkerWarning, stacklevel=2)
    return advice.suggestions


def learn(
    spec: Spec,
    records: Records,
    *,
    labels: Records | None = None,
    overrides: Iterable[Mapping[str, Any]] = (),
    links: Records = (),
    trust: bool = True,
    source: str | None = None,
    on_refused: OnRefused | None = None,
) -> Model:
    """Learn value frequencies and, with `trust`, how far each source can be trusted.

    `labels` are known-true entities, which calibrate trust, costs and confidence, and `overrides` count as labels too.
    The other arguments are as for `Fuser.fuse`.
    """
    require_spec(spec)
    require_satisfiable(spec)
    by_key = read_overrides(spec, overrides)
    if (labels is not None or any(by_key)) and not trust:
        raise UsageError("labels calibrate trust, which trust=False turns off. Give one of them.")
    gold = None if labels is None else _read_gold(spec, labels, "labels")
    classes = ArgumentReader(RecordReader(spec)).classes(records, source, on_refused, read_links(spec, links))
    if not classes:
        raise InputError("there are no records to learn from.")
    return learn_model(spec, classes, trust, gold, by_key)


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model to a file that `load_model` and `--model` read."""
    if not isinstance(model, Model):
        raise TypeError("save_model takes a Model and then a path, as in save_model(learn(spec, records), path).")
    with whole_file(path) as file:
        file.write(model_text(model))


def evaluate(
    spec: Spec,
    records: Records,
    gold: Records,
    *,
    model: Model | None = None,
    overrides: Iterable[Mapping[str, Any]] = (),
    links: Records = (),
    source: str | None = None,
    on_refused: OnRefused | None = None,
) -> Evaluation:
    """Fuse the records, and score the entities against `gold`, which has a key and true values for each entity."""
    require_spec(spec)
    require_model(model)
    repairer, truth = Repairer(spec, model), _read_gold(spec, gold, "gold")
    classes = ArgumentReader(RecordReader(spec)).classes(records, source, on_refused, read_links(spec, links))
    result = score(repairer, classes, truth, read_overrides(spec, overrides))
    if not result.entities:
        raise InputError("gold: none of its keys occurs in the records. Keys are compared as text.")
    return Evaluation(
        entities=result.entities,
        records=result.records,
        violations_left=result.violations_left,
        micro=result.cells.measures,
        macro=result.macro,
        attributes={name: cells.measures for name, cells in result.attributes.items()},
        calibration_error=calibration_error(result.all_verdicts),
        mismatches=result.mismatches,
    )


def _read_gold(spec: Spec, entities: Records, name: str) -> Gold:
    reader = ArgumentReader(RecordReader(gold_spec(spec)), optional=spec.attribute_names)
    return gold_of(spec, name, reader.records(entities), reader.absent)
