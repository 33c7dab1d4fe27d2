"""One class laid open, as plain data: its records, its repair, the reasons and the ties."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from parker_stream.engine.entities import Spellings, entity, listed_changes
from parker_stream.engine.enumeration import minimal_repairs
from parker_stream.engine.reasons import Reasons
from parker_stream.engine.repair import Repairer
from parker_stream.records.record import Record
from parker_stream.spec.spec import Spec

TIES_SHOWN = 8


def explanation(repairer: Repairer, key: bytes, records: Sequence[Record]) -> dict[str, Any]:
    spec, tally = repairer.spec, repairer.scales.tally(records)
    repair, *ties = islice(minimal_repairs(repairer, key, records), TIES_SHOWN + 2)
    spellings = Spellings(repairer, key, records)
    return {
        "entity": entity(repairer, key, repair, tally, records),
        "records": [
            {
                "source": record.source or None,
                "record_id": record.record_id or None,
                "values": {name: spellings.given(at, record) for at, name in enumerate(spec.attribute_names)},
                "violations": record.violations,
            }
            for record in records
        ],
        "changes": listed_changes(repairer, key, repair, records),
        "reasons": [
            {"name": name, "attributes": [spec.attribute_names[at] for at in members], "text": text}
            for name, members, text in Reasons(repairer, key, repair, records)
        ],
        "ties": [entity(repairer, key, tie, tally, records) for tie in ties[:TIES_SHOWN]],
        "more_ties": len(ties) > TIES_SHOWN,
    }


def failing_attributes(spec: Spec, record: Record) -> set[int]:
    """Those that a rule which it fails names, and those that are outside their domains."""
    rules = [rule for rule in spec.rules + spec.expectations if rule.name in record.violations]
    return {at for rule in rules for at in rule.attributes} | unreadable_attributes(spec, record)


def unreadable_attributes(spec: Spec, record: Record) -> set[int]:
    return {at for at, name in enumerate(spec.attribute_names) if f"domain:{name}" in record.violations}
