"""What was learned from a body of data, frozen.

Frequencies and trust are global. Updated live, they would make an entity depend on arrival order
and on partitioning, so they are an input like the spec.
"""

import hashlib
from functools import cached_property

import msgspec
from msgspec import UNSET, UnsetType

from parker_stream.errors import ModelError, quote
from parker_stream.spec.spec import Spec

MODEL_FORMAT = 3
PLAIN_MODEL_FORMAT = 2
"""A model without `trust.given` is written in this format, which earlier releases can read."""
ALWAYS = 1_000
"""Shares of records are in thousandths."""


class Frequencies(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Counts over records that fail no rule. Values are text, as a file would spell them."""

    columns: list[str] = []
    combinations: list[tuple[int, list[str]]] = []
    values: dict[str, dict[str, int]] = {}


class Trust(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Weights by source and attribute. Any other source gets the attribute's `rare` weight, or else `neutral`."""

    neutral: int = 1
    sources: dict[str, dict[str, int]] = {}
    copiers: list[list[str]] = []
    rare: dict[str, int] | UnsetType = UNSET  # left out when unset, so that an earlier model keeps its fingerprint
    given: dict[str, dict[str, int]] | UnsetType = UNSET  # by source, the share of its records that give an attribute

    def weight(self, source: str, attribute: str) -> int:
        """Return the weight of a source's word on an attribute."""
        return self.sources.get(source, {}).get(attribute) or (self.rare or {}).get(attribute, self.neutral)

    def share_given(self, source: str, attribute: str) -> int:
        """Return how many of a source's records in a thousand give a clearable attribute, or ALWAYS if unknown."""
        return (self.given or {}).get(source, {}).get(attribute, ALWAYS)


class Model(msgspec.Struct, frozen=True, forbid_unknown_fields=True, dict=True):
    """What `learn` found: frequencies, source trust, and calibrated costs and confidence. See `load_model`."""

    format: int
    entity: str
    attributes: dict[str, str]
    records: int = 0
    trust: Trust = Trust()
    costs: dict[str, dict[str, dict[str, int]]] = {}
    frequencies: Frequencies = Frequencies()
    confidence: dict[str, list[int]] | UnsetType = UNSET  # by attribute, a curve from scores to probabilities

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(msgspec.json.encode(self, order="sorted")).hexdigest()[:16]

    def check_fits(self, spec: Spec) -> None:
        """Raise ModelError unless the spec has the attributes that the model was made for."""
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
