"""`link`: set, pin, clear or list links, in a file or on a topic."""

import sys
from argparse import Namespace

from parker_stream.cli.inputs import load_and_warn, record_name, reporting, user_name
from parker_stream.cli.link_book import erases, link_book, store
from parker_stream.cli.terminal import print_json, print_table, say, warn
from parker_stream.errors import UsageError, quote
from parker_stream.formats.links import link_rows, new_pin, read_links, require_links
from parker_stream.formats.output.encoders import to_json
from parker_stream.linking.stable_keys import Members, groups_of, namesakes_left_out, relink, require_plausible
from parker_stream.records.links import LinkChanges, Links, Slot
from parker_stream.spec.spec import Spec


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    require_links(spec)
    modes = [arguments.to is not None, arguments.clear, arguments.undo, arguments.list, arguments.clusters]
    if sum(modes) > 1:
        raise UsageError("give only one of --to, --clear, --undo, --list and --clusters.")
    is_by_name = any(modes[:4])
    if not arguments.list and (not arguments.targets or (len(arguments.targets) > 1 and not is_by_name)):
        raise UsageError("give one file of links, or records such as crm:C1 with --to KEY or --clear.")
    names = [record_name(spec, each) for each in arguments.targets] if is_by_name else []
    book = link_book(spec, arguments)
    current = book.links()
    if arguments.list:
        _list(current, names, arguments.json)
        return
    members = book.members() if arguments.clusters or arguments.dry_run else {}
    changes = _by_name(spec, names, current, arguments) if is_by_name else _from_file(spec, current, members, arguments)
    summary = store(book, changes, current, members, arguments)
    if arguments.json:
        print_json(summary)


def _from_file(spec: Spec, current: Links, members: Members, arguments: Namespace) -> LinkChanges:
    with reporting(arguments) as report:
        given = read_links(spec, arguments.targets[0], report, arguments.encoding)
    if not arguments.clusters:
        return {slot: link for slot, link in given if current.get(slot) != link}
    if given.pinned:
        raise UsageError(
            "--clusters: the file has pinned rows, whose keys would not last. Set those without --clusters."
        )
    groups = groups_of(given)
    if not arguments.force:
        require_plausible(groups, current, spec.retired_sources)
    changes = relink(groups, current, members, spec.retired_sources, erases(spec, arguments))
    if arguments.links and (names := namesakes_left_out(changes, current)):
        warn(
            f"the clusters leave out {len(names):,} record(s) that a key is named after, such as "
            f"{quote(names[0].decode())}. One that still exists stays in that entity; to split it off, give it a "
            "cluster of its own."
        )
    return changes


def _by_name(spec: Spec, names: list[bytes], current: Links, arguments: Namespace) -> LinkChanges:
    if arguments.clear:  # the pin goes first, and uncovers the matcher's link
        for name in names:
            if not current.of(name):
                raise UsageError(f"{quote(name.decode())} has no link. See them with --list.")
        return {Slot(name, name in current.pinned): None for name in names}
    if arguments.undo:
        for name in names:
            if name not in current.pinned:
                raise UsageError(f"{quote(name.decode())} has no pin. See them with --list.")
        return {Slot(name, True): current.pinned[name].undone() for name in names}
    pins = {
        name: new_pin(spec, name, arguments.to, arguments.author or user_name(), arguments.reason) for name in names
    }
    return {Slot(name, True): pin.after(current.pinned.get(name)) for name, pin in pins.items()}


def _list(links: Links, names: list[bytes], as_json: bool) -> None:
    rows = list(link_rows((slot, link) for slot, link in links if not names or slot.name in names))
    if as_json:
        sys.stdout.buffer.writelines(to_json(row) + b"\n" for row in rows)
    elif rows:
        cells = [
            [
                f"{row['source']}:{row['record_id']}",
                row["key"],
                "yes" if row["pinned"] else "no",
                *(row[name] or "" for name in ("author", "reason", "time")),
            ]
            for row in rows
        ]
        print_table(["record", "key", "pinned", "author", "reason", "time"], cells)
    else:
        say("There are no links.")
