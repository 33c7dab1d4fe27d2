"""From classes to a model, in one pass and bounded memory."""

from collections.abc import Iterable

from parker_stream.engine.classes import Class
from parker_stream.engine.model import MODEL_FORMAT, Model, attribute_kinds
from parker_stream.engine.records import Record
from parker_stream.learn.frequencies import FrequencyCounter
from parker_stream.learn.scoring import Gold
from parker_stream.spec.spec import Spec

_BATCH = 5_000


def learn_model(spec: Spec, classes: Iterable[Class], trust: bool = True, labels: Gold | None = None) -> Model:
    counter = FrequencyCounter(spec)
    pending: list[Record] = []
    records = 0
    for _, members in classes:
        records += len(members)
        pending += members
        if len(pending) >= _BATCH:
            counter.add(pending)
            pending = []
    counter.add(pending)
    return Model(MODEL_FORMAT, spec.name, attribute_kinds(spec), records, frequencies=counter.frequencies())
