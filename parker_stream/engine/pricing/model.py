"""What was learned from a body of data, frozen.

Frequencies and trust are global. Updated live, they would make an entity depend on arrival order
and on partitioning, so they are an input like the spec.
"""

import hashlib
from functools import cached_property

import msgspec

from parker_stream.errors import ModelError, quote
from parker_stream.spec.spec import Spec

MODEL_FORMAT = 1


class Frequencies(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Counts over records that fail no rule. Values are text, as a file would spell them."""

    columns: list[str] = []
    combinations: list[tuple[int, list[str]]] = []
    values: dict[str, dict[str, int]] = {}


class Trust(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Weights by source and attribute. A source that is not listed gets `neutral`."""

    neutral: int = 1
    sources: dict[str, dict[str, int]] = {}
    copiers: list[list[str]] = []


class Model(msgspec.Struct, frozen=True, forbid_unknown_fields=True, dict=True):
    """Frequencies, source trust and calibrated costs. Make one with `learn` or `load_model`."""

    format: int
    entity: str
    attributes: dict[str, str]
    records: int = 0
    trust: Trust = Trust()
    costs: dict[str, dict[str, dict[str, int]]] = {}
    frequencies: Frequencies = Frequencies()

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self, order="sorted")).hexdigest()[:16]

    def check_fits(self, spec: Spec) -> None:
        wanted = attribute_kinds(spec)
        for name in sorted(wanted.keys() | self.attributes.keys()):
            if wanted.get(name) != self.attributes.get(name):
                raise ModelError(
                    f"the model was made for other attributes: {quote(name)} is {wanted.get(name, 'absent')} "
                    f"in the spec and {quote(self.attributes.get(name, 'absent'))} in the model, which fits "
                    f"{quote(self.entity)}. Run `parker-stream learn` again."
                )


def attribute_kinds(spec: Spec) -> dict[str, str]:
    return {attribute.name: attribute.domain.kind for attribute in spec.attributes}
