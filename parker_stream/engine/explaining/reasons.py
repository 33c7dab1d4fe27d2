"""The reason for each attribute's value: its code, and a text that gives the facts behind it."""

from functools import cached_property

from parker_stream.engine.entities import ReasonCode
from parker_stream.engine.explaining.evidence import Evidence
from parker_stream.engine.explaining.explanation import Reason
from parker_stream.engine.explaining.obstacles import Obstacle, deducing_rules, obstacle
from parker_stream.engine.explaining.phrases import givers, listed, rules_named, value_text
from parker_stream.engine.fused import FusedClass
from parker_stream.engine.pricing.costs import TableCost, ValueCost
from parker_stream.engine.pricing.tally import PINNED
from parker_stream.engine.reason_codes import reason_codes
from parker_stream.records.record import LiveRecord
from parker_stream.spec.preferences import Group
from parker_stream.spec.values.domains import Code
from parker_stream.spec.values.sets import Sets


class Reasons:
    """Works out the reasons of one fused class."""

    def __init__(self, fused: FusedClass) -> None:
        self._fused = fused
        self._spec = fused.spec
        self._codes = reason_codes(fused)
        self._overrides = {each.attribute: each for each in fused.overrides}

    def of(self, attribute: int) -> Reason:
        code = self._codes[attribute]
        rules = [rule.name for rule in self._obstacles[attribute].rules] if code == "rule" else []
        text = "; ".join([self._text(attribute, code), *self._remarks(attribute)])
        return Reason(code, self._sources(attribute), rules, text)

    def is_notable(self, attribute: int) -> bool:
        """Tell whether the reason says more than that all agree, or that no source gives a value."""
        return self._codes[attribute] not in ("agreed", "missing") or bool(self._remarks(attribute))

    @cached_property
    def _obstacles(self) -> dict[int, Obstacle]:
        return {at: obstacle(self._fused, at) for at, code in enumerate(self._codes) if code == "rule"}

    def _sources(self, attribute: int) -> list[str]:
        if not self._spec.attributes[attribute].per_source:
            return self._fused.sources_of(attribute)
        kept = zip(self._fused.records, self._fused.codes_of(attribute))
        return sorted(
            {record.source for record, code in kept if code is not None and record.values[attribute] == code} - {""}
        )

    def _text(self, attribute: int, code: ReasonCode) -> str:
        fused, name = self._fused, self._spec.attribute_names[attribute]
        if code == "override":
            override = self._overrides[name]
            by = f" by {override.author}" if override.author else ""
            return f"overridden{by}: {override.reason}" if override.reason else f"overridden{by}"
        if code == "missing":
            return f"no source gives a {'readable ' if f'domain:{name}' in fused.tally.violations else ''}value"
        if code == "deduced":
            return self._deduced(attribute)
        if self._spec.attributes[attribute].per_source:
            if code == "agreed":
                return "each record keeps its own value"
            return f"changed in some records because of {rules_named(self._obstacles[attribute].rules)}"
        if code == "agreed" and attribute in fused.repair.cleared:
            return f"{self._origin(attribute, None)}, and no source gives a value"
        if code == "agreed":
            return f"the only value given, {self._origin(attribute, fused.repair.values[attribute])}"
        if group := self._spec.group_of.get(attribute):
            return self._of_group(group)
        if attribute in self._spec.sets:
            return self._of_set(attribute, code)
        return self._of_single_value(attribute, code)

    def _of_single_value(self, attribute: int, code: ReasonCode) -> str:
        """Return the text for a single value that has rivals."""
        evidence, origin = (
            Evidence(self._fused, attribute),
            self._origin(attribute, self._fused.repair.values[attribute]),
        )
        winner = evidence.contenders.winner
        if code == "rule":
            clauses = evidence.by_criteria() if self._spec.attributes[attribute].prefer else []
            of_the_rest = [f"of the rest, {', then '.join(clauses)}"] if clauses else []
            return "; ".join([origin, self._in_the_way([attribute]), *of_the_rest])
        if code == "tie":
            return f"{origin}; {self._tie(evidence, attribute in self._fused.repair.ambiguous)}"
        if code == "cost" or winner is None:
            return f"{origin}: {self._cheapest(attribute, evidence)}"
        if code == "pinned":
            pinned = [record for record in winner.records if self._is_pinned(record)]
            heavier = (
                " with more weight than the others" if any(each.pinned for each in evidence.contenders.rivals) else ""
            )
            return f"{origin}: pinned by {givers(pinned)}{heavier}"
        if code == "prefer":
            return f"{origin}: {', then '.join(evidence.by_criteria())}"
        if code == "votes":
            return f"{origin}: most votes, {evidence.by_count(winner)}"
        return f"{origin}: most weight, {evidence.by_weight(winner)}"

    def _of_group(self, group: Group) -> str:
        """Return the text that all contested members of a group share."""
        fused, evidence = self._fused, Evidence(self._fused, group.members[0])
        winner = evidence.contenders.winner
        text = f"from {givers(winner.records)}" if winner else "from no one record"
        overridden = [at for at in group.members if fused.fixed.get(at) is not None]
        if winner and overridden and all(winner.records[0].values[at] == fused.fixed[at] for at in overridden):
            text += f", whose record has the overridden {listed([self._spec.attribute_names[at] for at in overridden])}"
        elif winner and len(evidence.contenders.ranked) == 1:
            text += f", as no record gives another {group.name}"
        parts = [f"{text}: {', then '.join(clauses)}" if (clauses := evidence.by_criteria()) else text]
        if changed := [at for at in group.members if self._codes[at] == "rule"]:
            parts.append(self._in_the_way(changed))
        elif winner is None or winner.rank:
            parts.append("what ranks higher costs more under the rules or the pinned weights")
        if any(self._codes[at] == "tie" for at in group.members):
            parts.append(self._tie(evidence, is_ambiguous=True))
        chosen = winner.value if winner else (None,) * len(group.members)
        lacking = [at for at, code in zip(group.members, chosen) if code is None and self._codes[at] == "group"]
        names = self._spec.attribute_names
        if winner and lacking:
            parts.append(f"that record has no {listed([names[at] for at in lacking])}")
        if filled := [names[at] for at in lacking if fused.repair.values[at] is not None]:
            parts.append(f'missing = "fill" fills in {listed(filled)}')
        return "; ".join(parts)

    def _of_set(self, attribute: int, code: ReasonCode) -> str:
        domain = self._spec.attributes[attribute].domain
        assert isinstance(domain, Sets)
        text = "every member that a source gave" if domain.combine == "union" else "the members with most of the weight"
        is_pinned = any(self._is_pinned(each) and each.values[attribute] is not None for each in self._fused.records)
        if is_pinned and domain.combine != "union":
            text += ", where a pinned source outweighs all others"
        if code == "rule":
            return f"{text}, except that {self._in_the_way([attribute])}"
        if code == "tie":
            return f"{text}; some are tied, and selection = {self._spec.selection} decided"
        return text

    def _origin(self, attribute: int, code: Code) -> str:
        if records := [record for record in self._fused.records if self._fused.gives(record, attribute, code)]:
            return f"cleared by {givers(records)}" if code is None else f"from {givers(records)}"
        return "left null" if code is None else "given by no source"

    def _in_the_way(self, attributes: list[int]) -> str:
        """Name the rules that changed some attributes, and the values that these would have without them."""
        obstacles = {at: self._obstacles[at] for at in attributes}
        rules = list(dict.fromkeys(rule for each in obstacles.values() for rule in each.rules))
        values = []
        for attribute, (_, otherwise) in obstacles.items():
            code = otherwise.repair.values[attribute]
            text = value_text(self._fused.spellings.output_value(attribute, code))
            if (origin := self._origin(attribute, code)).startswith(("from", "cleared")):
                text += f" {origin}"
            values.append(
                f"{self._spec.attribute_names[attribute]} {text}" if attribute in self._spec.group_of else text
            )
        return f"{rules_named(rules)} {'stands' if len(rules) == 1 else 'stand'} in the way of {listed(values)}"

    def _tie(self, evidence: Evidence, is_ambiguous: bool) -> str:
        winner = evidence.contenders.winner
        equals = [evidence.named(each) for each in evidence.contenders.rivals if winner and each.rank == winner.rank]
        if not is_ambiguous:
            return f"by itself it is tied with {listed(equals)}, but the rules make it the cheapest"
        # A value that ranks the same may still be dearer, so the text promises only that some other one is as cheap.
        same = f"it ranks the same as {listed(equals)}; " if equals else ""
        return f"{same}another value is as cheap, and selection = {self._spec.selection} chose this one"

    def _cheapest(self, attribute: int, evidence: Evidence) -> str:
        cost, votes = self._fused.repairer.costs[attribute], self._fused.tally.votes[attribute]
        kind = self._spec.attributes[attribute].cost.kind
        if kind == "constant" or (type(cost) is ValueCost and not cost.is_metric):
            kind = "learned" if type(cost) is TableCost else "custom"
        rival = min(evidence.contenders.rivals, key=lambda each: cost.total(votes, each.value))
        mine, theirs = (cost.total(votes, code) for code in (self._fused.repair.values[attribute], rival.value))
        among = ""
        if mine // PINNED != theirs // PINNED:
            mine, theirs, among = mine // PINNED, theirs // PINNED, " to the pinned sources"
        elif mine >= PINNED:
            mine, theirs, among = mine % PINNED, theirs % PINNED, " to the sources that are not pinned"
        return f"cheapest under the {kind} cost{among}, at {mine:,} against {theirs:,} for {evidence.named(rival)}"

    def _deduced(self, attribute: int) -> str:
        declared = self._spec.attributes[attribute]
        lacking = "some records lack it" if declared.per_source else "given by no source"
        if rules := deducing_rules(self._fused, attribute):
            return f"{lacking}, and deduced from {rules_named(rules)}"
        if declared.missing == "fill":
            return f'{lacking}, and filled in as missing = "fill" asks'
        return f"{lacking}, and the only value that is allowed"

    def _remarks(self, attribute: int) -> list[str]:
        """Return what else there is to say: of an override without effect, and of the choice of a spelling."""
        remarks = []
        override = self._overrides.get(self._spec.attribute_names[attribute])
        if override and self._codes[attribute] != "override":
            by = f" by {override.author}" if override.author else ""
            remarks.append(f"an override{by} has no effect, as the spec forbids its value")
        if self._codes[attribute] != "override" and (spelling := self._spelling(attribute)):
            remarks.append(spelling)
        return remarks

    def _spelling(self, attribute: int) -> str | None:
        code, spellings = self._fused.repair.values[attribute], self._fused.spellings
        weights = spellings.weight_by_spelling.get((attribute, code), {}) if code is not None else {}
        if len(weights) < 2:
            return None
        chosen = str(spellings.output_value(attribute, code))
        heaviest = [text for text, weight in weights.items() if weight == weights[chosen]]
        mixed = [text for text in heaviest if not (text.isupper() or text.islower())]
        if len(heaviest) == 1:
            cause = "has the most weight"
        elif mixed == [chosen]:
            cause = "is the one in mixed case among the heaviest"
        else:
            cause = f"sorts first among the heaviest{' in mixed case' if mixed else ''}"
        return f"of its {len(weights):,} spellings, {value_text(chosen)} {cause}"

    def _is_pinned(self, record: LiveRecord) -> bool:
        return record.source in self._spec.sources and self._spec.sources[record.source].pinned
