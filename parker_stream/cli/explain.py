from argparse import Namespace
from collections.abc import Sequence
from itertools import islice

from parker_stream.cli.inputs import (
    class_keys,
    enforce_strict,
    load_repairer,
    record_files,
    reporting,
    require_one_source,
)
from parker_stream.cli.terminal import print_json, print_table, say, shown
from parker_stream.engine.entities import Spellings, changes, in_fixed_order
from parker_stream.engine.enumeration import minimal_repairs
from parker_stream.engine.explanations import TIES_SHOWN, explanation, failing_attributes, unreadable_attributes
from parker_stream.engine.reasons import Reasons
from parker_stream.engine.repair import Repairer
from parker_stream.engine.voting import Repair
from parker_stream.errors import UsageError, quote
from parker_stream.formats.files.reader import FileReader
from parker_stream.records.reader import RecordReader, key_parts
from parker_stream.records.record import Record
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.rules.syntax import with_values
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code


def main(arguments: Namespace) -> None:
    require_one_source(arguments)
    repairer = load_repairer(arguments.spec, arguments.model, arguments.overrides)
    spec, keys = repairer.spec, class_keys(repairer.spec, arguments.key)
    found, hint = _find(repairer, keys, arguments)
    for key in keys:
        if not found[key]:
            raise UsageError(f"no record has the key {quote(' '.join(key_parts(spec, key)), 200)}. {hint}")
    if arguments.json:
        print_json([explanation(repairer, key, in_fixed_order(found[key])) for key in keys])
    for key in () if arguments.json else keys:
        explain(repairer, key, in_fixed_order(found[key]))


def _find(repairer: Repairer, keys: list[bytes], arguments: Namespace) -> tuple[dict[bytes, list[Record]], str]:
    spec, hint = repairer.spec, "Keys are compared as text."
    if arguments.state_dir:
        from parker_stream.stream.state.view import open_state

        with open_state(arguments.state_dir, arguments.app_id, spec) as state:
            if not arguments.overrides:
                state.copy_overrides(spec, repairer.overrides)
            hint += f" {state.missing_partitions} partition(s) are with other processes." * bool(
                state.missing_partitions
            )
            return {key: state.records(RecordReader(spec), key) for key in keys}, hint
    found: dict[bytes, list[Record]] = {key: [] for key in keys}
    with reporting(arguments) as report:
        reader = FileReader(spec, report, arguments.encoding)
        for records, _ in reader.batches(record_files(spec, arguments.data, arguments), with_raws=True):
            for record in records:
                if record.key in found:
                    found[record.key].append(record)
        enforce_strict(arguments, report)
    return {key: reader.history.current(records) for key, records in found.items()}, hint


def explain(repairer: Repairer, key: bytes, records: list[Record]) -> None:
    spec = repairer.spec
    repair, *ties = islice(minimal_repairs(repairer, key, records), TIES_SHOWN + 2)
    labels = ["/".join(filter(None, (each.source, each.record_id))) or f"#{at + 1}" for at, each in enumerate(records)]
    status = "optimal" if repair.optimal else "feasible, as the budget ran out"
    say(f"{spec.name} {' '.join(key_parts(spec, key))}: {len(records)} record(s), cost {repair.cost:,}, {status}")
    say()
    spellings = Spellings(repairer, key, records)
    _print_records(spec, spellings, records, labels, repair)
    for rule in spec.rules + spec.expectations:
        if failing := [label for label, record in zip(labels, records) if rule.name in record.violations]:
            say(f"! {rule.name} ({rule.section} {' '.join(rule.text.split())}): failed by {', '.join(failing)}")
            if any(edit.sums for edit in rule.edits):
                for label, record in zip(labels, records):
                    if rule.name in record.violations:
                        say(f"    {label}: {_in_numbers(repairer, rule, record.values or ())}")
                if not repair.rows:
                    say(f"    repair: {_in_numbers(repairer, rule, repair.values)}")
    for name in spec.attribute_names:
        if failing := [label for label, record in zip(labels, records) if f"domain:{name}" in record.violations]:
            say(f"! domain:{name} (unreadable or outside its domain): {', '.join(failing)}")
    rows = [
        [
            labels[each.record],
            spec.attribute_names[each.attribute],
            shown(spellings.given(each.attribute, records[each.record])),
            shown(spellings.decided(each.attribute, each.new)),
            f"{each.cost:,}",
        ]
        for each in changes(repairer, key, repair, records)
    ]
    if any(record.violations for record in records):
        say()
    if rows:
        print_table(["change to", "attribute", "from", "to", "cost"], rows)
    else:
        say("Nothing had to change.")
    if reasons := list(Reasons(repairer, key, repair, records)):
        say("Why each value won:")
        for reason in reasons:
            say(f"  {reason.name}: {reason.text}")
        say()
    for rule in (spec.expectations[number] for number in repair.unmet):
        say(f"Unmet, at a cost of {rule.cost * repairer.scales.unit:,}: {rule.name}")
    if repair.imputed:
        say(f"Given by no source: {', '.join(spec.attribute_names[at] for at in repair.imputed)}")
    if repair.margin is not None:
        say(f"The next cheapest entity costs {repair.margin:,} more.")
    say(
        f"Equally cheap, and passed over by selection = {spec.selection}:"
        if ties
        else "No other repair is as cheap." * repair.optimal
    )
    for tie in ties[:TIES_SHOWN]:
        say(f"  {', '.join(_differences(spec, spellings, repair, tie, labels))}")
    if len(ties) > TIES_SHOWN:
        say("  and more")


def _in_numbers(repairer: Repairer, rule: Rule, codes: Sequence[Code]) -> str:
    spellings = Spellings(repairer, b"", ())
    values = {at: spellings.published(at, codes[at]) for at in rule.attributes}
    return with_values(rule.text, {repairer.spec.attribute_names[at]: shown(value) for at, value in values.items()})


def _print_records(
    spec: Spec, spellings: Spellings, records: Sequence[Record], labels: Sequence[str], repair: Repair
) -> None:
    rows, marked = [], set()
    for number, (label, record) in enumerate(zip(labels, records)):
        failing, unreadable = failing_attributes(spec, record), unreadable_attributes(spec, record)
        cells = []
        for at, code in enumerate(record.values or ()):
            text = shown(record.raw[at] if at in unreadable and record.raw else spellings.given(at, record))
            if spec.attributes[at].per_source and repair.rows and repair.rows[number][at] != code:
                text += f" -> {shown(spellings.published(at, repair.rows[number][at]))}"
            cells.append(f"!{text}" if at in failing else text)
        marked |= {(number, 1 + at) for at in failing}
        rows.append([label, *cells])
    fused = [
        "(per source)" if each.per_source else shown(spellings.decided(at, repair.values[at]))
        for at, each in enumerate(spec.attributes)
    ]
    print_table(["record of", *spec.attribute_names], [*rows, ["= repair", *fused]], marked)


def _differences(spec: Spec, spellings: Spellings, repair: Repair, tie: Repair, labels: Sequence[str]) -> list[str]:
    found = [
        f"{name} = {shown(spellings.published(at, tie.values[at]))}"
        for at, name in enumerate(spec.attribute_names)
        if tie.values[at] != repair.values[at]
    ]
    for label, mine, theirs in zip(labels, repair.rows or (), tie.rows or ()):
        found += [
            f"{each.name} of {label} = {shown(spellings.published(at, theirs[at]))}"
            for at, each in enumerate(spec.attributes)
            if each.per_source and mine[at] != theirs[at]
        ]
    return found
