"""`diff`: which entities differ between two specs, and in what."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from heapq import merge
from itertools import groupby
from operator import attrgetter
from typing import Any

from parker_stream.engine.entities import Entity, as_published, json_text
from parker_stream.engine.fused import FusedClass
from parker_stream.spec.spec import Spec

_EXAMPLES = 5


@dataclass
class Differences:
    """How many entities differ between two specs, in which attributes, and some examples."""

    entities: int = 0
    changed: int = 0  # the messages that a daemon would publish
    values_changed: int = 0  # those in which more than `_repair` differs
    by_attribute: Counter[str] = field(default_factory=Counter)
    by_rule: Counter[str] = field(default_factory=Counter)
    examples: list[dict[str, Any]] = field(default_factory=list)


def differences(
    old: Spec, old_classes: Iterable[FusedClass], new: Spec, new_classes: Iterable[FusedClass]
) -> Differences:
    """Compare the same records as two specs fuse them. Both give their classes in the order of the keys.

    A rule is charged with an entity whose values change if the rule is new, gone or edited, and
    some record of the class fails it.
    """
    before_rules, after_rules = (
        {rule.name: (rule.section, rule.text, rule.cost) for rule in spec.rules + spec.expectations}
        for spec in (old, new)
    )
    edited = {name for name in before_rules | after_rules if before_rules.get(name) != after_rules.get(name)}
    names = list(dict.fromkeys(old.attribute_names + new.attribute_names))
    found, by_key = Differences(), attrgetter("key")
    for key, group in groupby(merge(old_classes, new_classes, key=by_key), by_key):
        sides = list(group)  # a class may have live records under only one of the specs
        before, after = (next((each.nested_entity() for each in sides if each.spec is spec), {}) for spec in (old, new))
        found.entities += 1
        if before and after and json_text(as_published(old, before)) == json_text(as_published(new, after)):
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
            found.by_rule.update({rule for each in sides for rule in each.tally.violations} & edited)
    return found


def _value(content: Entity, name: str) -> Any:
    rows = content.get("_per_source")
    return [row[name] for row in rows] if rows and name not in content and name in rows[0] else content.get(name)
