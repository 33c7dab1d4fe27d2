"""A fused class: one key's records together with their repair, and all that can be read off the two."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from itertools import islice
from typing import Any, NamedTuple

from parker_stream.engine.entities import Entity, ListedChange, RepairSummary, as_published, summary_of
from parker_stream.engine.enumeration import minimal_repairs
from parker_stream.engine.pricing.tally import Tally, Votes, among_candidates, reported_cost, violations_of
from parker_stream.engine.reason_codes import reason_codes
from parker_stream.engine.repair import Repairer
from parker_stream.engine.spellings import Spellings
from parker_stream.engine.survivorship.ballots import Ballot
from parker_stream.engine.survivorship.repairs import charges
from parker_stream.records.history import Class
from parker_stream.records.overrides import Override, Overrides
from parker_stream.records.reader import key_parts
from parker_stream.records.record import LiveRecord, in_fixed_order
from parker_stream.spec.values.domains import Code


class CellChange(NamedTuple):
    """One value of one record that the repair changes. The record and the attribute go by position."""

    record: int
    attribute: int
    old: Code
    new: Code
    cost: int


class FusedClass:
    """Repairs one key's records when it is made, and then gives their entity, changes, confidence and ties.

    The records may come in any order, and `overrides` are those of this key. Nothing that is passed in is changed.
    A caller that keeps the class's `tally` may pass that. Unless the repairer `needs_records`, it can then leave the
    records out, and still ask for the entity and its confidence.
    """

    def __init__(
        self,
        repairer: Repairer,
        key: bytes,
        records: Sequence[LiveRecord],
        overrides: Sequence[Override] = (),
        tally: Tally | None = None,
    ) -> None:
        self.repairer = repairer
        self.spec = repairer.spec
        self.key = key
        self.overrides = overrides
        self.fixed = repairer.fixed_by(overrides)
        """The values of the overrides that stand, by attribute."""
        self._is_ordered = repairer.needs_records
        self._records = in_fixed_order(records) if self._is_ordered else records
        self._spellings: Spellings | None = None
        self._ballot: Ballot | None = None
        self._without_rules: FusedClass | None = None
        self._tally = tally
        if records or tally is None:
            self.repair = repairer.repair_of_records(key, self._records, self.fixed, tally)
        else:
            self.repair = repairer.repair(key, tally, records, self.fixed)

    @property
    def tally(self) -> Tally:
        """The class's tally. Most repairs and entities need none, so it is made on demand."""
        if self._tally is None:
            self._tally = self.repairer.weights.tally(self._records)
        return self._tally

    @property
    def records(self) -> Sequence[LiveRecord]:
        """The records in their fixed order. Most specs' entities need no order, so it is made on demand."""
        if not self._is_ordered:
            self._records, self._is_ordered = in_fixed_order(self._records), True
        return self._records

    @property
    def spellings(self) -> Spellings:
        """What turns this class's codes into published values. It is made on demand."""
        if self._spellings is None:
            by_name = {each.attribute: each for each in self.overrides}
            standing = {at: by_name[self.spec.attribute_names[at]] for at in self.fixed}
            self._spellings = Spellings(self.spec, self.repairer.weights, self._records, standing)
        return self._spellings

    def entity(self) -> Entity:
        """Return the entity as it is published."""
        return as_published(self.spec, self.nested_entity())

    def nested_entity(self) -> Entity:
        """Return the entity with `_repair` and its sets as they are, whatever `[output]` asks of the layout."""
        spec, repair = self.spec, self.repair
        values = repair.values.copy()
        for at, value_of in spec.coded_attributes:
            if values[at] is not None:
                values[at] = value_of(values[at])
        for at in spec.normalized_attributes:
            values[at] = self.spellings.entity_value(at, repair.values[at])
        content: Entity = dict(zip(spec.key + spec.attribute_names, key_parts(spec, self.key) + values))
        if repair.rows is not None:
            own = [(at, attribute.name) for at, attribute in enumerate(spec.attributes) if attribute.per_source]
            for _, name in own:
                del content[name]
            content["_per_source"] = [
                _identity_fields(record)
                | {name: self.spellings.per_source_value(at, row[at], record) for at, name in own}
                for record, row in zip(self.records, repair.rows)
            ]
        if spec.detail != "values":
            content["_repair"] = self._repair_field()
        return content

    def repaired_rows(self) -> Iterator[Entity]:
        """Yield each record with its repaired values, as `fuse --rows` writes it."""
        spec, spellings = self.spec, self.spellings
        shared = [spellings.entity_value(at, code) for at, code in enumerate(self.repair.values)]
        for record, codes in zip(self.records, self.repaired_codes()):
            row: Entity = dict(zip(spec.key, key_parts(spec, self.key)))
            for name, text in ((spec.source, record.source), (spec.record_id, record.record_id)):
                if name:
                    row[name] = text or None
            for at, attribute in enumerate(spec.attributes):
                is_own = attribute.per_source
                row[attribute.name] = spellings.per_source_value(at, codes[at], record) if is_own else shared[at]
            yield row

    def repaired_codes(self) -> Sequence[Sequence[Code]]:
        """Return the repaired codes of each record. They differ only in attributes that are per source."""
        return self.repair.rows or [self.repair.values] * len(self._records)

    def confidence(self) -> list[float]:
        """Return the confidence in each attribute's published value, from 0 to 1.

        An overridden value has 1, and so has a null that no record claims.
        """
        return self.repairer.confidence.of(self.repair, self.tally, self._records)

    def ties(self) -> Iterator["FusedClass"]:
        """Yield the class under each other repair that is as cheap. There may be no end to them."""
        repairs = minimal_repairs(self.repairer, self.key, self.tally, self.records, self.fixed)
        for repair in islice(repairs, 1, None):
            tie = copy(self)
            tie.repair = repair
            yield tie

    def ballot(self) -> Ballot:
        """Return the votes that the class's preferences, sets and groups come to."""
        if self._ballot is None:
            self._ballot = self.repairer.ballots.of(self.key, self.tally, self.records, self.fixed)
        return self._ballot

    def without_rules(self) -> "FusedClass":
        """Return the class as it would be fused if no rule bound it, with the same weights and overrides."""
        if self._without_rules is None:
            names = frozenset(rule.name for rule in self.spec.rules + self.spec.expectations)
            standing = self.standing_overrides()
            self._without_rules = FusedClass(
                self.repairer.without_rules(names), self.key, self.records, standing, self.tally
            )
        return self._without_rules

    def standing_overrides(self) -> list[Override]:
        """Return the overrides that have an effect on this entity."""
        names = {self.spec.attribute_names[attribute] for attribute in self.fixed}
        return [each for each in self.overrides if each.attribute in names]

    def gives(self, record: LiveRecord, attribute: int, code: Code) -> bool:
        """Tell whether a record gives an attribute this value, or for None whether it claims that there is none."""
        return self.repairer.weights.is_claim(record, attribute) if code is None else record.values[attribute] == code

    def candidate_votes(self, attribute: int) -> Votes:
        """Return the weight behind each of an attribute's candidates, with that of any claimed null under None."""
        claims = self.repairer.weights.claims(self._records) if attribute in self.spec.clearable else {}
        return among_candidates(self.tally.votes[attribute], claims.get(attribute, 0))

    def codes_of(self, attribute: int) -> list[Code]:
        """Return an attribute's repaired code in a list, or each record's own if it is per source."""
        if self.spec.attributes[attribute].per_source:
            return [row[attribute] for row in self.repaired_codes()]
        return [self.repair.values[attribute]]

    def changes(self) -> Iterator[CellChange]:
        """Yield every changed cell. Their costs and those of the unmet expectations add up to the repair's.

        A preference, a set or a group has one cost for the whole class, which its first changed cell bears. So does
        that of a cleared attribute for the silent nulls, which count against every candidate alike.
        """
        spec, repair = self.spec, self.repair
        given = {at for record in self.records for at, old in enumerate(record.values) if old is not None}
        given.update(repair.overridden)
        unpaid = charges(spec, self.ballot(), repair) if spec.survivorship_attributes else []
        for at in set(repair.cleared) - spec.survivorship_attributes:
            unpaid.append(((at,), self.tally.votes[at][None] - self.candidate_votes(at)[None]))
        for position, (record, row) in enumerate(zip(self.records, self.repaired_codes())):
            for attribute, (old, new, weight) in enumerate(zip(record.values, row, self.repairer.weights.of(record))):
                if old == new:
                    continue
                cost = sum(amount for members, amount in unpaid if attribute in members)
                unpaid = [charge for charge in unpaid if attribute not in charge[0]]
                if attribute not in spec.survivorship_attributes:
                    is_free = old is None and (spec.attributes[attribute].per_source or attribute not in given)
                    is_free |= new is None and attribute in repair.overridden
                    cost += 0 if is_free else weight * self.repairer.costs[attribute].cell(old, new)
                yield CellChange(position, attribute, old, new, reported_cost(cost))

    def listed_changes(self) -> list[ListedChange]:
        """Return the changes as `_repair.changes` lists them."""
        return [
            {
                "source": self.records[change.record].source or None,
                "record_id": self.records[change.record].record_id or None,
                "attribute": self.spec.attribute_names[change.attribute],
                "from": self.spellings.given_value(change.attribute, self.records[change.record]),
                "to": self.spellings.entity_value(change.attribute, change.new),
                "cost": change.cost,
            }
            for change in self.changes()
        ]

    def sources_of(self, attribute: int) -> list[str]:
        """Return the sources that gave or claimed an attribute's published value, or for a set any published member."""
        value = self.repair.values[attribute]

        def gave(record: LiveRecord) -> bool:
            given = record.values[attribute]
            is_set = attribute in self.spec.sets and given is not None and value is not None
            return self.gives(record, attribute, value) or (is_set and not set(given).isdisjoint(value))

        return sorted({record.source for record in self._records if record.source and gave(record)})

    def _repair_field(self) -> RepairSummary:
        spec, repair, tally, names = self.spec, self.repair, self._tally, self.spec.attribute_names
        if tally is None:
            content = summary_of(spec, repair, len(self._records), violations_of(self._records))
        else:
            content = summary_of(spec, repair, tally.records, tally.violations)
        if spec.margin:
            content["margin"] = repair.margin
        if spec.detail == "full":
            content["changes"] = self.listed_changes()
        if spec.lineage:
            shared = [at for at, each in enumerate(spec.attributes) if not each.per_source]
            content["sources"] = {names[at]: self.sources_of(at) for at in shared}
        if spec.confidence:
            content["confidence"] = dict(zip(names, self.confidence()))
        if spec.reasons:
            content["reasons"] = dict(zip(names, reason_codes(self)))
        if spec.has_links:
            content["members"] = sorted(record.name.decode() for record in self._records)
        return content


def fuse_classes(
    repairer: Repairer, classes: Iterable[Class], overrides: Overrides | None = None
) -> Iterator[FusedClass]:
    """Fuse classes one at a time, as they are asked for, each under its own overrides."""
    for key, records in classes:
        yield FusedClass(repairer, key, records, overrides.governing(repairer.spec, key, records) if overrides else ())


def _identity_fields(record: LiveRecord) -> dict[str, Any]:
    """Return the fields by which the output names a record."""
    return {"source": record.source or None, "record_id": record.record_id or None}
