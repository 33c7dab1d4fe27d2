"""From classes to a short list of suggested rules, the best first."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from typing import Literal

from parker_stream.engine.sums.oracle import require_solver
from parker_stream.errors import SpecError, quote
from parker_stream.records.history import Class
from parker_stream.spec.spec import Spec
from parker_stream.suggesting.exclusions import exactly_one, forbidden_pairs
from parker_stream.suggesting.majorities import Column, majorities
from parker_stream.suggesting.orders import orders, signs
from parker_stream.suggesting.patterns import FEWEST_ROWS, Pattern
from parker_stream.suggesting.premises import Premises
from parker_stream.suggesting.sums import can_add_up, sums

_MOST_COLUMNS, _MOST_COLUMNS_IN_SUMS = 100, 60
_MOST_EXAMINED, _MOST_SUGGESTED = 400, 25
_KEYS_SHOWN, _NAMES_SHOWN, _LONGEST_NAME = 3, 5, 60


@dataclass(frozen=True)
class Suggestion:
    """A rule that the records mostly obey, and the `table` of the spec that it would go in.

    Of the entities that were looked at, it `holds` for so many and is `broken` by so many. `breaks` has a few of the
    latter's keys. A *sign* only says that a number is not negative.
    """

    name: str
    rule: str
    table: Literal["forbid", "require", "expect"]
    holds: int
    breaks: list[str]
    broken: int
    is_sign: bool


@dataclass
class Advice:
    """The suggestions, and sentences on what was left out or why there are none."""

    suggestions: list[Suggestion] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def suggest_rules(spec: Spec, classes: Iterable[Class]) -> Advice:
    """Mine the classes for rules that fit those of the spec, and follow neither from those nor from each other."""
    table, advice = majorities(spec, classes), Advice()
    if table.entities < FEWEST_ROWS:
        return Advice(notes=[f"There are too few entities to tell: {table.entities}, where {FEWEST_ROWS} are needed."])
    if table.entities > len(table.keys):
        advice.notes.append(f"The counts are from a sample of {len(table.keys):,} of {table.entities:,} entities.")
    varying = [each for each in table.columns if len(each.counts) > 1]
    columns = _fullest(varying, _MOST_COLUMNS, "rules", advice.notes)
    patterns, sign_patterns = _patterns(columns, advice.notes), list(signs(columns))
    premises = Premises(spec, [*sign_patterns, *patterns[:_MOST_EXAMINED]])
    # Signs come first as premises, so that `net <= gross` is not suggested beside `net + vat == gross`.
    kept_signs = [each for each in sign_patterns if premises.admit(each)]
    kept = list(islice(filter(premises.admit, patterns[:_MOST_EXAMINED]), _MOST_SUGGESTED + 1))
    if len(kept) > _MOST_SUGGESTED or len(patterns) > _MOST_EXAMINED:
        advice.notes.append("Weaker patterns were left out. Add the rules that you agree with, and ask again.")
    if not kept:
        advice.notes.append(
            f"No rule was found{' but signs' if kept_signs else ''}, beyond what the spec already says."
        )
    taken = {rule.name for rule in spec.rules + spec.expectations}
    for pattern in kept[:_MOST_SUGGESTED] + kept_signs:
        taken.add(name := _free_name(pattern.name, taken))
        advice.suggestions.append(_suggestion(name, pattern, table.keys, pattern in kept_signs))
    return advice


def _patterns(columns: Sequence[Column], notes: list[str]) -> list[Pattern]:
    """Return the patterns of all families. Sums and choices say the most, so they come first."""
    amounts = _fullest([each for each in columns if can_add_up(each)], _MOST_COLUMNS_IN_SUMS, "sums", notes)
    if found_sums := sums(amounts):
        try:
            require_solver()
        except SpecError:
            notes.append("Some columns add up. To see those sums, run: pip install 'parker-stream[sums]'")
            found_sums = []
    return [*found_sums, *_ranked(exactly_one(columns)), *_ranked([*orders(columns), *forbidden_pairs(columns)])]


def _ranked(patterns: Iterable[Pattern]) -> list[Pattern]:
    return sorted(patterns, key=lambda each: (not each.is_hard, -each.evidence))


def _fullest(columns: Sequence[Column], most: int, sought: str, notes: list[str]) -> list[Column]:
    """Return the columns with the most values, in their order, and note which were left out."""
    left_out = sorted(columns, key=lambda each: -each.known.bit_count())[most:]
    if left_out:
        names = ", ".join(quote(each.name) for each in left_out[:_NAMES_SHOWN])
        notes.append(
            f"The search for {sought} takes the {most} fullest attributes, and left out {len(left_out):,}: {names}"
            f"{' and more' if len(left_out) > _NAMES_SHOWN else ''}. To search those, use a spec with fewer attributes."
        )
    return [each for each in columns if each not in left_out]


def _free_name(words: str, taken: Collection[str]) -> str:
    name = re.sub(r"[\W_]+", "_", words.lower())[:_LONGEST_NAME].strip("_")
    return next(each for number in count(1) if (each := f"{name}_{number}" if number > 1 else name) not in taken)


def _suggestion(name: str, pattern: Pattern, keys: Sequence[bytes], is_sign: bool) -> Suggestion:
    breaking = sorted(key for key, bit in zip(keys, reversed(f"{pattern.broken:b}")) if bit == "1")
    hard_table: Literal["forbid", "require"] = "forbid" if pattern.forbids else "require"
    return Suggestion(
        name=name,
        rule=f"not ({pattern.rule})" if pattern.forbids and not pattern.is_hard else pattern.rule,
        table=hard_table if pattern.is_hard else "expect",
        holds=pattern.tested.bit_count() - len(breaking),
        breaks=[key.decode() for key in breaking[:_KEYS_SHOWN]],
        broken=len(breaking),
        is_sign=is_sign,
    )
