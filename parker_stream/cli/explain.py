"""`explain`: show one entity's records, failed rules, repair, reasons and ties."""

from argparse import Namespace

from parker_stream.cli.inputs import (
    class_keys,
    enforce_strict,
    load_overrides,
    load_repairer,
    read_classes,
    record_files,
    reporting,
    require_one_source,
)
from parker_stream.cli.terminal import print_json, screen
from parker_stream.engine.explaining.explain import explain
from parker_stream.engine.explaining.printing import as_text
from parker_stream.engine.fused import fuse_classes
from parker_stream.errors import UsageError, quote
from parker_stream.formats.files.reader import FileReader
from parker_stream.records.reader import RecordReader, key_parts
from parker_stream.records.record import LiveRecord, Record
from parker_stream.spec.spec import Spec


def main(arguments: Namespace) -> None:
    require_one_source(arguments)
    repairer = load_repairer(arguments.spec, arguments.model)
    overrides = load_overrides(arguments.overrides, repairer)
    spec, keys, hint = repairer.spec, class_keys(repairer.spec, arguments.key), "Keys are compared as text."
    if arguments.state_dir:
        from parker_stream.stream.state.view import open_state

        with open_state(arguments.state_dir, arguments.app_id, spec) as state:
            reader = RecordReader(spec)
            keys = [key if state.records(reader, key) else state.key_of(key) or key for key in keys]
            found = {key: state.records(reader, key) for key in keys}
            if not arguments.overrides:
                overrides = state.overrides(spec)
            if state.missing_partitions:
                hint += f" {state.missing_partitions} partition(s) are with other processes."
    elif spec.has_links:
        keys, found = _find_by_links(spec, keys, arguments)
    else:
        found = _find_in_files(spec, keys, arguments)
    for key in keys:
        if not found[key]:
            raise UsageError(f"no record has the key {quote(' '.join(key_parts(spec, key)), 200)}. {hint}")
    explanations = map(explain, fuse_classes(repairer, [(key, found[key]) for key in keys], overrides))
    if arguments.json:
        print_json([explanation.as_json() for explanation in explanations])
    else:
        for explanation in explanations:
            print(as_text(explanation, screen()))


def _find_in_files(spec: Spec, keys: list[bytes], arguments: Namespace) -> dict[bytes, list[LiveRecord]]:
    found: dict[bytes, list[Record]] = {key: [] for key in keys}
    with reporting(arguments) as report:
        reader = FileReader(spec, report, arguments.encoding, shows_event_times=True)
        for records in reader.records(record_files(spec, arguments.data, arguments), with_raws=True):
            for record in records:
                if record.key in found:
                    found[record.key].append(record)
        enforce_strict(arguments, report)
    return {key: reader.history.current(records) for key, records in found.items()}


def _find_by_links(
    spec: Spec, wanted: list[bytes], arguments: Namespace
) -> tuple[list[bytes], dict[bytes, list[LiveRecord]]]:
    """Return the key that each word means, which may be a record's name, and the records of those keys."""
    found: dict[bytes, list[LiveRecord]] = {key: [] for key in wanted}
    key_of: dict[bytes, bytes] = {}
    with reporting(arguments) as report:
        for key, records in read_classes(
            spec, record_files(spec, arguments.data, arguments), arguments, report, to_explain=True
        ):
            names = {record.name for record in records}.intersection(wanted)
            if names or key in wanted:
                found[key] = records
                key_of |= dict.fromkeys(names, key)
    return [each if found[each] else key_of.get(each, each) for each in wanted], found
