"""The parts that the texts of reasons are made of."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta

from parker_stream.plain_text import shortened, shown
from parker_stream.records.record import LiveRecord
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.values.times import EPOCH

_MOST_NAMED = 3
_EARLIEST, _LATEST = (end.replace(tzinfo=UTC) - EPOCH for end in (datetime.min, datetime.max))


def listed(words: Sequence[str]) -> str:
    """Join words as in "a, b and c". Of a longer list, only the first few are named."""
    if len(words) > _MOST_NAMED + 1:
        words = [*words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED:,} more"]
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def counted(records: int) -> str:
    return "1 record" if records == 1 else f"{records:,} records"


def givers(records: Sequence[LiveRecord]) -> str:
    """Name the sources of some records, or their ids, or else count them."""
    names = sorted({record.source or record.record_id for record in records})
    return listed(names) if names and all(names) else counted(len(records))


def value_text(value: object) -> str:
    """Return a published value, short enough for a sentence. Text is quoted."""
    text = shortened(shown(value), 40)
    return f'"{text}"' if isinstance(value, str) else text


def rule_text(rule: Rule) -> str:
    return " ".join(rule.text.split())


def rules_named(rules: Iterable[Rule]) -> str:
    """Name rules, each with its text."""
    each = [f"{rule.name} ({rule.section} {rule_text(rule)})" for rule in rules]
    return f"rule {each[0]}" if len(each) == 1 else f"rules {listed(each)}"


def iso_time(microseconds: int) -> str:
    """Spell a time in UTC, leaving out a fraction of a second that is zero."""
    # In UTC, the last hours of 9999 in a western zone lie past the end of the calendar.
    since = min(max(timedelta(microseconds=microseconds), _EARLIEST), _LATEST)
    return (EPOCH + since).isoformat().replace("000+", "+").replace("+00:00", "Z")
