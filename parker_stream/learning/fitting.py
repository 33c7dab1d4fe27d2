"""From classes to a model, in one pass and bounded memory."""

from collections.abc import Iterable

from msgspec.structs import replace

from parker_stream.engine.pricing.model import MODEL_FORMAT, PLAIN_MODEL_FORMAT, Model, Trust, attribute_kinds
from parker_stream.engine.repair import Repairer
from parker_stream.errors import InputError
from parker_stream.learning.calibration import calibrate_costs
from parker_stream.learning.coverage import Coverage
from parker_stream.learning.frequencies import FrequencyCounter
from parker_stream.learning.probabilities import fit_curves
from parker_stream.learning.sample import Sample
from parker_stream.learning.scoring import Gold
from parker_stream.learning.trust import NEUTRAL, learn_trust
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code

_BATCH = 5_000


def learn_model(
    spec: Spec,
    classes: Iterable[Class],
    trust: bool = True,
    labels: Gold | None = None,
    overrides: Overrides | None = None,
) -> Model:
    """Learn a model from the classes, reading them once.

    Value frequencies are always counted. With `trust`, source weights are learned from a sample, and so are costs and
    confidence curves where there are labels. Overrides count as labels. Raises InputError if `labels` are to be used
    and none of their keys occurs.
    """
    plain, corrections = Repairer(spec) if overrides else None, dict[bytes, dict[int, Code]]()
    counter, coverage, sample = FrequencyCounter(spec), Coverage(spec), Sample(spec, labels, corrections)
    pending: list[LiveRecord] = []
    records = 0
    for key, members in classes:
        if plain and overrides and (governing := overrides.governing(spec, key, members)):
            corrections[key] = plain.fixed_by(governing)
        if trust:
            sample.add(key, members)
        if spec.clearable:
            coverage.add(members)
        records += len(members)
        pending += members
        if len(pending) >= _BATCH:
            counter.add(pending)
            pending = []
    counter.add(pending)
    if trust and labels and not any(key in labels.entities for key, _ in sample.classes()):
        raise InputError("none of the labelled keys occurs in the records. Keys are compared as text.")
    weights = learn_trust(spec, sample) if trust and spec.source else Trust()
    if trust and spec.clearable:  # whole weights of 1 would leave no room for a share
        weights = replace(weights, neutral=NEUTRAL, given=coverage.shares())
    costs = calibrate_costs(spec, sample, weights)
    version = MODEL_FORMAT if weights.given else PLAIN_MODEL_FORMAT
    model = Model(version, spec.name, attribute_kinds(spec), records, weights, costs, counter.frequencies())
    return replace(model, confidence=fit_curves(Repairer(spec, model), sample)) if sample.has_labels else model
