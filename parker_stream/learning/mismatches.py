"""Where the fused entities are not exactly those of a gold standard."""

from collections.abc import Iterable
from typing import NamedTuple

from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.learning.scoring import Gold
from parker_stream.records.history import Class
from parker_stream.records.overrides import Overrides
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code, Value


class Mismatch(NamedTuple):
    """A fused value that is not the gold's. Without an `attribute`, the gold's entity does not exist."""

    key: str
    attribute: str | None = None
    gold: Value | None = None
    fused: Value | None = None


def mismatches(repairer: Repairer, classes: Iterable[Class], gold: Gold, overrides: Overrides) -> list[Mismatch]:
    """Return every mismatch, in the order of the keys. Null is a value like any other."""
    by_key = {key: [Mismatch(key.decode())] for key in gold.entities}
    for fused in fuse_classes(repairer, (each for each in classes if each[0] in gold.entities), overrides):
        by_key[fused.key], rows = [], fused.repaired_codes()
        for at in gold.attributes:
            attribute, truth = repairer.spec.attributes[at], gold.entities[fused.key][at]
            codes = dict.fromkeys(row[at] for row in rows) if attribute.per_source else [fused.repair.values[at]]
            by_key[fused.key] += [
                Mismatch(fused.key.decode(), attribute.name, _value(attribute, truth), _value(attribute, code))
                for code in codes
                if code != truth
            ]
    return [each for key in sorted(by_key) for each in by_key[key]]


def _value(attribute: Attribute, code: Code) -> Value | None:
    return None if code is None else attribute.domain.value(code)
