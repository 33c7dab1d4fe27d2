"""Suggested rules as TOML: on their own, or in a copy of a spec."""

import re
from collections.abc import Iterator, Sequence

from parker_stream.errors import quote
from parker_stream.formats.starter.quoting import toml_key, toml_string
from parker_stream.spec.spec import Spec
from parker_stream.suggesting.suggestions import Advice, Suggestion


def advice_lines(spec: Spec, advice: Advice) -> Iterator[str]:
    """Yield the suggestions by table, beginning with the table of the best one. Signs follow as comments."""
    if tables := _lines_by_table(advice.suggestions):
        yield "# These rules hold for most entities, by a vote of their records. Some are accidents of this data,"
        yield "# so keep only those that you know to be true. `parker-stream diff` shows what they would change."
    yield from (f"# {note}" for note in advice.notes)
    for table, lines in tables.items():
        hint = "  # Paste these under the spec's own heading." if table in spec.content else ""
        yield from ("", f"[{table}]{hint}", *lines)
    for table in ("require", "expect"):
        if signs := [each for each in advice.suggestions if each.is_sign and each.table == table]:
            yield from ("", f"# These numbers were seldom or never negative. If that is a rule, add it to [{table}].")
            yield from (f"# {_assignment(each)}  # {_support(each)}" for each in signs)


def with_suggestions(spec_text: str, suggestions: Sequence[Suggestion]) -> str:
    """Return a spec's text with the suggested rules, other than signs, under their headings."""
    text = spec_text.rstrip() + "\n"
    for table, lines in _lines_by_table(suggestions).items():
        rules = "".join(f"{line}\n" for line in lines)
        if heading := re.search(rf"(?m)^[ \t]*\[ *{table} *\].*\n", text):
            text = text[: heading.end()] + rules + text[heading.end() :]
        else:
            text += f"\n[{table}]\n{rules}"
    return text


def _lines_by_table(suggestions: Sequence[Suggestion]) -> dict[str, list[str]]:
    tables: dict[str, list[str]] = {}
    for each in suggestions:
        if not each.is_sign:
            tables.setdefault(each.table, []).extend([f"# {_support(each)}", _assignment(each)])
    return tables


def _assignment(suggestion: Suggestion) -> str:
    return f"{toml_key(suggestion.name)} = {toml_string(suggestion.rule)}"


def _support(suggestion: Suggestion) -> str:
    if not suggestion.broken:
        return f"Holds for all {suggestion.holds:,} entities that have these values."
    keys = ", ".join(map(quote, suggestion.breaks))
    more = " and more" if suggestion.broken > len(suggestion.breaks) else ""
    return (
        f"Holds for {suggestion.holds:,} of {suggestion.holds + suggestion.broken:,} entities. Broken by {keys}{more}."
    )
