"""`diff`: show which entities another spec or model would change."""

import shutil
import sys
import tempfile
from argparse import Namespace
from contextlib import ExitStack

from parker_stream.cli.inputs import (
    load_overrides,
    load_repairer,
    read_classes,
    record_files,
    reporting,
    require_one_source,
)
from parker_stream.cli.terminal import print_json, print_table, say, tell
from parker_stream.engine.differences import Differences, differences
from parker_stream.engine.fused import fuse_classes
from parker_stream.engine.repair import Repairer
from parker_stream.formats.files.report import Report
from parker_stream.plain_text import shown
from parker_stream.records.overrides import Overrides
from parker_stream.records.reader import RecordReader


def main(arguments: Namespace) -> None:
    arguments.data += arguments.files
    require_one_source(arguments)
    old = load_repairer(arguments.spec, arguments.model)
    new = load_repairer(arguments.new_spec, arguments.new_model or arguments.model)
    old_overrides = load_overrides(arguments.overrides if old.spec.overrides else None, old)
    # If neither spec takes overrides, this one reports that.
    new_overrides = load_overrides(arguments.overrides if new.spec.overrides or not old.spec.overrides else None, new)
    compare = _in_state if arguments.state_dir else _in_files
    found = compare(old, old_overrides, new, new_overrides, arguments)
    if arguments.json:
        print_json(vars(found))
        return
    say(f"{found.changed:,} of {found.entities:,} entities would change and be published again.")
    say(f"A value changes in {found.values_changed:,} of them; in the others only _repair or the layout does.")
    say()
    for title, counts in (
        ("attribute", found.by_attribute),
        ("failed rule that is new, gone or edited", found.by_rule),
    ):
        if counts:
            print_table([title, "entities"], [[name, f"{count:,}"] for name, count in counts.most_common()])
    rows = [[each["key"], name, *map(shown, pair)] for each in found.examples for name, pair in each["changes"].items()]
    if rows:
        print_table(["for example", "attribute", "from", "to"], rows)


def _in_state(
    old: Repairer, old_overrides: Overrides, new: Repairer, new_overrides: Overrides, arguments: Namespace
) -> Differences:
    from parker_stream.stream.state.view import open_state

    with open_state(arguments.state_dir, arguments.app_id, old.spec) as state:
        if not arguments.overrides:
            old_overrides, new_overrides = state.overrides(old.spec), state.overrides(new.spec)
        if state.missing_partitions:
            tell(f"warning: {state.missing_partitions} partition(s) are elsewhere. Give each process's --state-dir.")
        before = fuse_classes(old, state.classes(RecordReader(old.spec)), old_overrides)
        after = fuse_classes(new, state.classes(RecordReader(new.spec)), new_overrides)
        return differences(old.spec, before, new.spec, after)


def _in_files(
    old: Repairer, old_overrides: Overrides, new: Repairer, new_overrides: Overrides, arguments: Namespace
) -> Differences:
    with ExitStack() as stack:
        files = record_files(new.spec, arguments.data, arguments)
        # Each spec reads the records in its own way, and a pipe can be read only once.
        if any(each.path == "-" for each in files):
            copy = stack.enter_context(tempfile.NamedTemporaryFile())
            shutil.copyfileobj(sys.stdin.buffer, copy)
            copy.flush()
            files = [each._replace(path=copy.name) if each.path == "-" else each for each in files]
        after = read_classes(new.spec, files, arguments, stack.enter_context(reporting(arguments)))
        before = read_classes(old.spec, files, arguments, Report())
        return differences(
            old.spec, fuse_classes(old, before, old_overrides), new.spec, fuse_classes(new, after, new_overrides)
        )
