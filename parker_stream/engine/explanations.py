"""One class laid open, as plain data: its records, its repair, the reasons and the ties."""

from itertools import islice
from typing import Any

from parker_stream.engine.fused import FusedClass, identity_fields
from parker_stream.engine.reasons import Reasons
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec

TIES_SHOWN = 8


def explanation(fused: FusedClass) -> dict[str, Any]:
    """Return what `explain --json` prints for one class."""
    names, ties = fused.spec.attribute_names, list(islice(fused.ties(), TIES_SHOWN + 1))
    return {
        "entity": fused.entity(),
        "records": [
            identity_fields(record)
            | {
                "values": {name: fused.spellings.given_value(at, record) for at, name in enumerate(names)},
                "violations": record.violations,
            }
            for record in fused.records
        ],
        "changes": fused.listed_changes(),
        "reasons": [
            {"name": name, "attributes": [names[at] for at in members], "text": text}
            for name, members, text in Reasons(fused)
        ],
        "ties": [tie.entity() for tie in ties[:TIES_SHOWN]],
        "more_ties": len(ties) > TIES_SHOWN,
    }


def failing_attributes(spec: Spec, record: LiveRecord) -> set[int]:
    """Return the attributes that a rule which the record fails names, and those outside their domains."""
    rules = [rule for rule in spec.rules + spec.expectations if rule.name in record.violations]
    return {at for rule in rules for at in rule.attributes} | unreadable_attributes(spec, record)


def unreadable_attributes(spec: Spec, record: LiveRecord) -> set[int]:
    """Return the attributes whose values in the record were unreadable or outside their domains."""
    return {at for at, name in enumerate(spec.attribute_names) if f"domain:{name}" in record.violations}
