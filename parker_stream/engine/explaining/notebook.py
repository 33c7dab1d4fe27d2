"""An explanation as an HTML table, for a notebook. Users' text is escaped."""

from html import escape
from typing import TYPE_CHECKING

from parker_stream.engine.explaining.printing import cell_text, closing_lines, headline
from parker_stream.plain_text import safe, shortened, shown

if TYPE_CHECKING:
    from parker_stream.engine.explaining.explanation import Explanation

_MOST_RECORDS = 30


def as_html(explanation: "Explanation") -> str:
    """Lay out a row for each attribute: its value, its reason, and what each record gives, struck out if it lost."""
    records = explanation.records[:_MOST_RECORDS]
    rows = ["".join(_tag("th", name) for name in ("attribute", "fused", "why", *(each.label for each in records)))]
    for name, attribute in explanation.attributes.items():
        value = "(per source)" if attribute.per_source else shortened(shown(attribute.value))
        cells = [_tag("th", name), f"<td>{_tag('b', value)}</td>", _tag("td", attribute.reason.text)]
        for record in records:
            text = shortened(cell_text(record, name))
            has_lost = name in record.unreadable or (record.values[name] is not None and name not in record.kept)
            cells.append(f"<td>{_tag('s', text)}</td>" if has_lost and not attribute.per_source else _tag("td", text))
        rows.append("".join(cells))
    notes = [
        f"{rule.name} ({rule.section} {rule.text}) is failed by {len(rule.records):,} record(s)."
        for rule in explanation.failed_rules
    ]
    if len(explanation.records) > len(records):
        notes.append(f"{len(explanation.records) - len(records):,} more records are not shown.")
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    above = _tag("p", headline(explanation))
    below = "".join(_tag("div", line) for line in (*notes, *closing_lines(explanation)))
    # The classes keep a notebook from reading text between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}<table>{table}</table>{below}</div>'


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(safe(text))}</{name}>"
