"""An explanation as text, as `explain` prints it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from parker_stream.plain_text import UNBOUNDED, Screen, safe, shown, table_text

if TYPE_CHECKING:
    from parker_stream.engine.explaining.explanation import ExplainedRecord, Explanation


def as_text(explanation: "Explanation", screen: Screen = UNBOUNDED) -> str:
    """Lay out the records, the rules that they fail, the changes, the reasons and the ties."""
    parts = [
        _lines(iter([headline(explanation), ""])),
        _records(explanation, screen),
        _lines(_violations(explanation)),
        _changes(explanation, screen),
        _lines(_reasons(explanation)),
        _lines(closing_lines(explanation)),
    ]
    return "".join(parts).removesuffix("\n")


def headline(explanation: "Explanation") -> str:
    status = "optimal" if explanation.is_optimal else "feasible, as the budget ran out"
    counts = f"{len(explanation.records)} record(s), cost {explanation.cost:,}"
    return f"{explanation.name} {' '.join(explanation.key)}: {counts}, {status}"


def cell_text(record: "ExplainedRecord", attribute: str) -> str:
    """Return what a record gives, as it was spelled if it is unreadable, and what a per-source value becomes."""
    if attribute in record.claims:
        return "(cleared)"
    text = record.unreadable.get(attribute) or shown(record.values[attribute])
    return f"{text} -> {shown(record.repaired[attribute])}" if attribute in record.repaired else text


def closing_lines(explanation: "Explanation") -> Iterator[str]:
    """Yield what there is to say of unmet expectations, values that no source gave, the margin and the ties."""
    for name, cost in explanation.unmet.items():
        yield f"Unmet, at a cost of {cost:,}: {name}"
    if explanation.imputed:
        yield f"Given by no source: {', '.join(explanation.imputed)}"
    if explanation.margin is not None:
        yield f"The next cheapest entity costs {explanation.margin:,} more."
    if explanation.ties:
        yield f"Equally cheap, and passed over by selection = {explanation.selection}:"
    elif explanation.is_optimal:
        yield "No other repair is as cheap."
    for tie in explanation.ties:
        yield f"  {', '.join(tie.differences)}"
    if explanation.more_ties:
        yield "  and more"


def _lines(lines: Iterator[str]) -> str:
    return "".join(f"{safe(line)}\n" for line in lines)


def _records(explanation: "Explanation", screen: Screen) -> str:
    rows, marked = [], set()
    for row, record in enumerate(explanation.records):
        cells = [record.label]
        for name in explanation.attributes:
            if name in record.failing:
                marked.add((row, len(cells)))
            cells.append(f"!{cell_text(record, name)}" if name in record.failing else cell_text(record, name))
        rows.append(cells)
    fused = ["(per source)" if each.per_source else shown(each.value) for each in explanation.attributes.values()]
    return table_text(["record of", *explanation.attributes], [*rows, ["= repair", *fused]], screen, marked)


def _violations(explanation: "Explanation") -> Iterator[str]:
    for rule in explanation.failed_rules:
        labels = ", ".join(explanation.records[at].label for at in rule.records)
        yield f"! {rule.name} ({rule.section} {rule.text}): failed by {labels}"
        for label, text in rule.in_numbers:
            yield f"    {label}: {text}"
    for name in explanation.attributes:
        if labels := ", ".join(record.label for record in explanation.records if name in record.unreadable):
            yield f"! domain:{name} (unreadable or outside its domain): {labels}"
    if any(record.violations for record in explanation.records):
        yield ""


def _changes(explanation: "Explanation", screen: Screen) -> str:
    rows = [
        [explanation.records[each.record].label, each.attribute, shown(each.old), shown(each.new), f"{each.cost:,}"]
        for each in explanation.changes
    ]
    return (
        table_text(["change to", "attribute", "from", "to", "cost"], rows, screen)
        if rows
        else "Nothing had to change.\n"
    )


def _reasons(explanation: "Explanation") -> Iterator[str]:
    if reasons := explanation.notable_reasons():
        yield "Why each value won:"
        for reason in reasons:
            yield f"  {reason['name']}: {reason['text']}"
        yield ""
