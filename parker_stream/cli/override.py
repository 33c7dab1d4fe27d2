"""`override`: set, clear or list overrides, in a file or on a topic."""

import getpass
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from parker_stream.cli.connection import load_settings
from parker_stream.cli.inputs import class_keys, load_repairer
from parker_stream.cli.terminal import print_table, say
from parker_stream.engine.repair import Repairer
from parker_stream.engine.standing_overrides import require_allowed
from parker_stream.errors import UsageError, quote
from parker_stream.formats.overrides import OverrideChanges, OverrideFile, encode_override, new_override
from parker_stream.plain_text import shown
from parker_stream.records.overrides import Override, Overrides, require_overrides
from parker_stream.records.reader import key_parts
from parker_stream.stream.kafka.cluster import Cluster, patiently
from parker_stream.stream.state.override_topic import OverrideTopic


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, None)
    require_overrides(repairer.spec)
    keys = class_keys(repairer.spec, arguments.key)
    if arguments.list == bool(arguments.set or arguments.clear):
        raise UsageError("give either --list, or --set NAME=VALUE or --clear NAME.")
    if not keys and not arguments.list:
        raise UsageError(f"give the entity's key: a value for {', '.join(map(quote, repairer.spec.key))}.")
    with _book(repairer, arguments) as book:
        if arguments.list:
            _list(repairer, book.overrides, keys, arguments.json)
        else:
            changes = [_changes(repairer, key, book.overrides.of(key), arguments) for key in keys]
            book.write({subject: override for each in changes for subject, override in each.items()})
            say(f"Set {len(keys) * len(arguments.set)} override(s), and cleared {len(keys) * len(arguments.clear)}.")


@contextmanager
def _book(repairer: Repairer, arguments: Namespace) -> Iterator[OverrideFile | OverrideTopic]:
    if arguments.overrides:
        file = OverrideFile(repairer.spec, Path(arguments.overrides))
        file.refresh()
        yield file
        return
    settings = load_settings(repairer.spec, arguments)
    cluster = Cluster(settings)
    cluster.require_reachable()
    if not patiently(lambda: cluster.topics([settings.overrides])):
        raise UsageError(
            f"the topic {settings.overrides} does not exist. Check --app-id, or start the daemon, which creates it."
        )
    with closing(OverrideTopic(cluster, repairer.spec, settings)) as topic:
        patiently(topic.refresh)
        yield topic


def _changes(repairer: Repairer, key: bytes, earlier: list[Override], arguments: Namespace) -> OverrideChanges:
    names = [name for name, _ in arguments.set] + arguments.clear
    for name in names:
        if names.count(name) > 1:
            raise UsageError(f"{quote(name)} is named twice. Set it or clear it, once.")
    for name in set(arguments.clear) - {each.attribute for each in earlier}:
        raise UsageError(f"{quote(key.decode())} has no override of {quote(name)}. See them with --list.")
    said = {"author": arguments.author or _user(), "reason": arguments.reason}
    new = [new_override(repairer.spec, key, name, said | {"value": value or None}) for name, value in arguments.set]
    require_allowed(repairer.voting, new, [each for each in earlier if each.attribute not in arguments.clear])
    return {**{(key, name): None for name in arguments.clear}, **{each.subject: each for each in new}}


def _user() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return None


def _list(repairer: Repairer, overrides: Overrides, keys: list[bytes], as_json: bool) -> None:
    spec = repairer.spec
    listed = [each for each in overrides if not keys or each.key in keys]
    if as_json:
        sys.stdout.buffer.writelines(encode_override(spec, each) + b"\n" for each in listed)
    elif listed:
        rows = [
            [
                " ".join(key_parts(spec, each.key)),
                each.attribute,
                shown(each.value),
                *(text or "" for text in each[3:]),
                "yes" if repairer.stands(each, overrides.of(each.key)) else "no",
            ]
            for each in listed
        ]
        print_table(["key", "attribute", "value", "author", "reason", "time", "stands"], rows, fixed=2)
    else:
        say("There are no overrides.")
