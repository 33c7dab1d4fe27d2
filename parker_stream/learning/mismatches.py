"""Where the fused entities are not exactly those of a gold standard."""

from collections.abc import Sequence
from typing import NamedTuple

from parker_stream.engine.fused import FusedClass
from parker_stream.spec.values.attributes import Attribute
from parker_stream.spec.values.domains import Code, Value


class Mismatch(NamedTuple):
    """A fused value that is not the gold's. Without an `attribute`, the gold's entity does not exist."""

    key: str
    attribute: str | None = None
    gold: Value | None = None
    fused: Value | None = None


def mismatches_of(fused: FusedClass, attributes: Sequence[int], truths: Sequence[Code]) -> list[Mismatch]:
    """Return where a fused class differs from its true values, in these attributes. Null is a value like any other."""
    declared = fused.spec.attributes
    return [
        Mismatch(fused.key.decode(), declared[at].name, _value(declared[at], truths[at]), _value(declared[at], code))
        for at in attributes
        for code in dict.fromkeys(fused.codes_of(at))
        if code != truths[at]
    ]


def _value(attribute: Attribute, code: Code) -> Value | None:
    return None if code is None else attribute.domain.value(code)
