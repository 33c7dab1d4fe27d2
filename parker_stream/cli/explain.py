"""`explain`: show one entity's records, failed rules, repair, reasons and ties."""

from argparse import Namespace
from collections.abc import Sequence
from itertools import islice

from parker_stream.cli.inputs import (
    class_keys,
    enforce_strict,
    load_overrides,
    load_repairer,
    record_files,
    reporting,
    require_one_source,
)
from parker_stream.cli.terminal import print_json, print_table, say, shown
from parker_stream.engine.explanations import TIES_SHOWN, explanation, failing_attributes, unreadable_attributes
from parker_stream.engine.fused import FusedClass, fuse_classes
from parker_stream.engine.reasons import Reasons
from parker_stream.engine.voting import Repair
from parker_stream.errors import UsageError, quote
from parker_stream.formats.files.reader import FileReader
from parker_stream.records.reader import RecordReader, key_parts
from parker_stream.records.record import LiveRecord, Record
from parker_stream.spec.rules.edits import Rule
from parker_stream.spec.rules.syntax import with_values
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.domains import Code


def main(arguments: Namespace) -> None:
    require_one_source(arguments)
    repairer = load_repairer(arguments.spec, arguments.model)
    overrides = load_overrides(arguments.overrides, repairer)
    spec, keys, hint = repairer.spec, class_keys(repairer.spec, arguments.key), "Keys are compared as text."
    if arguments.state_dir:
        from parker_stream.stream.state.view import open_state

        with open_state(arguments.state_dir, arguments.app_id, spec) as state:
            found = {key: state.records(RecordReader(spec), key) for key in keys}
            if not arguments.overrides:
                overrides = state.overrides(spec)
            if state.missing_partitions:
                hint += f" {state.missing_partitions} partition(s) are with other processes."
    else:
        found = _find_in_files(spec, keys, arguments)
    for key in keys:
        if not found[key]:
            raise UsageError(f"no record has the key {quote(' '.join(key_parts(spec, key)), 200)}. {hint}")
    classes = fuse_classes(repairer, [(key, found[key]) for key in keys], overrides)
    if arguments.json:
        print_json([explanation(fused) for fused in classes])
    else:
        for fused in classes:
            explain(fused)


def _find_in_files(spec: Spec, keys: list[bytes], arguments: Namespace) -> dict[bytes, list[LiveRecord]]:
    found: dict[bytes, list[Record]] = {key: [] for key in keys}
    with reporting(arguments) as report:
        reader = FileReader(spec, report, arguments.encoding)
        for records, _ in reader.batches(record_files(spec, arguments.data, arguments), with_raws=True):
            for record in records:
                if record.key in found:
                    found[record.key].append(record)
        enforce_strict(arguments, report)
    return {key: reader.history.current(records) for key, records in found.items()}


def explain(fused: FusedClass) -> None:
    """Print one class: its records, the rules that they fail, the changes, the reasons and the ties."""
    spec, records, repair = fused.spec, fused.records, fused.repair
    labels = ["/".join(filter(None, (each.source, each.record_id))) or f"#{at + 1}" for at, each in enumerate(records)]
    status = "optimal" if repair.optimal else "feasible, as the budget ran out"
    say(f"{spec.name} {' '.join(key_parts(spec, fused.key))}: {len(records)} record(s), cost {repair.cost:,}, {status}")
    say()
    _print_records(fused, labels)
    _print_violations(fused, labels)
    _print_changes(fused, labels)
    if reasons := list(Reasons(fused)):
        say("Why each value won:")
        for reason in reasons:
            say(f"  {reason.name}: {reason.text}")
        say()
    for rule in (spec.expectations[number] for number in repair.unmet):
        say(f"Unmet, at a cost of {rule.cost * fused.repairer.weights.unit:,}: {rule.name}")
    if repair.imputed:
        say(f"Given by no source: {', '.join(spec.attribute_names[at] for at in repair.imputed)}")
    if repair.margin is not None:
        say(f"The next cheapest entity costs {repair.margin:,} more.")
    _print_ties(fused, labels)


def _print_records(fused: FusedClass, labels: Sequence[str]) -> None:
    spec, spellings = fused.spec, fused.spellings
    rows, marked = [], set()
    for number, (label, record, repaired) in enumerate(zip(labels, fused.records, fused.repaired_codes())):
        failing, unreadable = failing_attributes(spec, record), unreadable_attributes(spec, record)
        cells = []
        for at, code in enumerate(record.values):
            text = shown(record.raw[at] if at in unreadable and record.raw else spellings.given_value(at, record))
            if spec.attributes[at].per_source and repaired[at] != code:
                text += f" -> {shown(spellings.output_value(at, repaired[at]))}"
            cells.append(f"!{text}" if at in failing else text)
        marked |= {(number, 1 + at) for at in failing}
        rows.append([label, *cells])
    values = [
        "(per source)" if each.per_source else shown(spellings.entity_value(at, fused.repair.values[at]))
        for at, each in enumerate(spec.attributes)
    ]
    print_table(["record of", *spec.attribute_names], [*rows, ["= repair", *values]], marked)


def _print_violations(fused: FusedClass, labels: Sequence[str]) -> None:
    spec, labelled = fused.spec, list(zip(labels, fused.records))
    for rule in spec.rules + spec.expectations:
        if failing := [(label, record) for label, record in labelled if rule.name in record.violations]:
            names = ", ".join(label for label, _ in failing)
            say(f"! {rule.name} ({rule.section} {' '.join(rule.text.split())}): failed by {names}")
            if any(edit.sums for edit in rule.edits):
                for label, record in failing:
                    say(f"    {label}: {_in_numbers(fused, rule, record.values)}")
                if not fused.repair.rows:
                    say(f"    repair: {_in_numbers(fused, rule, fused.repair.values)}")
    for name in spec.attribute_names:
        if names := ", ".join(label for label, record in labelled if f"domain:{name}" in record.violations):
            say(f"! domain:{name} (unreadable or outside its domain): {names}")
    if fused.tally.violations:
        say()


def _in_numbers(fused: FusedClass, rule: Rule, codes: Sequence[Code]) -> str:
    values = {fused.spec.attribute_names[at]: fused.spellings.output_value(at, codes[at]) for at in rule.attributes}
    return with_values(rule.text, {name: shown(value) for name, value in values.items()})


def _print_changes(fused: FusedClass, labels: Sequence[str]) -> None:
    rows = [
        [
            labels[each.record],
            fused.spec.attribute_names[each.attribute],
            shown(fused.spellings.given_value(each.attribute, fused.records[each.record])),
            shown(fused.spellings.entity_value(each.attribute, each.new)),
            f"{each.cost:,}",
        ]
        for each in fused.changes()
    ]
    if rows:
        print_table(["change to", "attribute", "from", "to", "cost"], rows)
    else:
        say("Nothing had to change.")


def _print_ties(fused: FusedClass, labels: Sequence[str]) -> None:
    ties = list(islice(fused.ties(), TIES_SHOWN + 1))
    if ties:
        say(f"Equally cheap, and passed over by selection = {fused.spec.selection}:")
    elif fused.repair.optimal:
        say("No other repair is as cheap.")
    for tie in ties[:TIES_SHOWN]:
        say(f"  {', '.join(_differences(fused, tie.repair, labels))}")
    if len(ties) > TIES_SHOWN:
        say("  and more")


def _differences(fused: FusedClass, tie: Repair, labels: Sequence[str]) -> list[str]:
    spec, repair, spellings = fused.spec, fused.repair, fused.spellings
    found = [
        f"{name} = {shown(spellings.output_value(at, tie.values[at]))}"
        for at, name in enumerate(spec.attribute_names)
        if tie.values[at] != repair.values[at]
    ]
    for label, mine, theirs in zip(labels, repair.rows or (), tie.rows or ()):
        found += [
            f"{each.name} of {label} = {shown(spellings.output_value(at, theirs[at]))}"
            for at, each in enumerate(spec.attributes)
            if each.per_source and mine[at] != theirs[at]
        ]
    return found
