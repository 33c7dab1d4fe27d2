"""`diff`: which entities differ between two specs, and in what."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from heapq import merge
from itertools import groupby
from operator import itemgetter
from typing import Any

from parker_stream.engine.entities import Entity, as_published, nested_entity
from parker_stream.engine.repair import Repairer
from parker_stream.formats.output.encoders import to_json
from parker_stream.formats.output.files import repair_all
from parker_stream.records.history import Class

_EXAMPLES = 5


@dataclass
class Differences:
    entities: int = 0
    changed: int = 0  # the messages that a daemon would publish
    values_changed: int = 0  # those in which more than `_repair` differs
    by_attribute: Counter[str] = field(default_factory=Counter)
    by_rule: Counter[str] = field(default_factory=Counter)
    examples: list[dict[str, Any]] = field(default_factory=list)


def differences(
    old: Repairer, old_classes: Iterable[Class], new: Repairer, new_classes: Iterable[Class]
) -> Differences:
    """Both hold their classes in key order.

    A rule is charged with an entity whose values change if the rule is new, gone or edited, and
    some record of the class fails it.
    """
    before_rules, after_rules = (
        {rule.name: (rule.section, rule.text, rule.cost) for rule in each.spec.rules + each.spec.expectations}
        for each in (old, new)
    )
    edited = {name for name in before_rules | after_rules if before_rules.get(name) != after_rules.get(name)}
    names = list(dict.fromkeys(old.spec.attribute_names + new.spec.attribute_names))
    found = Differences()
    for key, group in groupby(
        merge(_fused(old, old_classes, 0), _fused(new, new_classes, 1), key=itemgetter(0)), itemgetter(0)
    ):
        sides = {side: (content, failed) for _, side, content, failed in group}
        (before, failed_before), (after, failed_after) = (sides.get(side, ({}, set())) for side in (0, 1))
        found.entities += 1
        if to_json(as_published(old.spec, before)) == to_json(as_published(new.spec, after)):
            continue
        found.changed += 1
        moved = {name: pair for name in names if (pair := (_value(before, name), _value(after, name)))[0] != pair[1]}
        if moved:
            found.values_changed += 1
            fresh = moved.keys() - found.by_attribute.keys()
            if len(found.examples) < _EXAMPLES or (fresh and len(found.examples) < 4 * _EXAMPLES):
                found.examples.append(
                    {"key": key.decode(), "changes": {name: list(pair) for name, pair in moved.items()}}
                )
            found.by_attribute.update(moved.keys())
            found.by_rule.update((failed_before | failed_after) & edited)
    return found


def _fused(repairer: Repairer, classes: Iterable[Class], side: int) -> Iterator[tuple[bytes, int, Entity, set[str]]]:
    for each in repair_all(repairer, classes):
        yield each[0], side, nested_entity(repairer, *each), set(each[2].violations)


def _value(content: Entity, name: str) -> Any:
    rows = content.get("_per_source")
    return [row[name] for row in rows] if rows and name not in content and name in rows[0] else content.get(name)
