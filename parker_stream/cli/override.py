"""`override`: set, clear or list overrides, in a file or on a topic."""

import sys
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from parker_stream.cli.connection import load_settings
from parker_stream.cli.inputs import class_keys, load_repairer, record_name, user_name
from parker_stream.cli.terminal import print_table, say, warn
from parker_stream.engine.repair import Repairer
from parker_stream.engine.standing_overrides import require_allowed
from parker_stream.errors import UsageError, quote
from parker_stream.formats.links import read_links, require_links
from parker_stream.formats.overrides import OverrideChanges, OverrideFile, encode_override, new_override
from parker_stream.plain_text import shown
from parker_stream.records.links import name_parts, namesakes
from parker_stream.records.overrides import (
    ON_RECORD,
    Override,
    Overrides,
    attached_record,
    newest_of_each,
    require_overrides,
)
from parker_stream.records.reader import key_parts
from parker_stream.spec.spec import Spec
from parker_stream.stream.kafka.cluster import Cluster, patiently
from parker_stream.stream.state.override_topic import OverrideTopic
from parker_stream.stream.tools.linked_deployment import LinkedDeployment


class _Entities:
    """Tells which overrides bear on the same entity.

    Under links, that goes by the deployment's members or `--links`.
    """

    def __init__(self, spec: Spec, overrides: Overrides, arguments: Namespace) -> None:
        self.overrides = overrides
        self._spec = spec
        self._knows_every_key = spec.has_links and not arguments.overrides
        self._members: dict[bytes, bytes] = {}
        if arguments.links:
            require_links(spec)
            self._members = {slot.name: link.key.encode() for slot, link in read_links(spec, arguments.links)}
        elif self._knows_every_key:
            self._members = LinkedDeployment(spec, load_settings(spec, arguments)).members()
        self._keys = set(self._members.values())
        self._by_entity: dict[bytes, list[Override]] = defaultdict(list)
        for override in overrides:
            self._by_entity[self.key_of(override.key)].append(override)

    def holder(self, word: bytes) -> bytes:
        """Return what a word attaches an override to: under links a record, unless it can only be an entity's key."""
        if not self._spec.has_links or b":" not in word or (word in self._keys and not self._may_be_record(word)):
            return word
        return ON_RECORD + record_name(self._spec, word.decode())

    def _may_be_record(self, key: bytes) -> bool:
        """Tell whether an entity's key is also a record's name. A file of links does not list the unlinked records."""
        if self._knows_every_key:
            return key in self._members
        sources = {name_parts(name)[0] for name in self._members} | self._spec.sources.keys()
        return namesakes(key)[1] == key and name_parts(key)[0] in sources

    def key_of(self, holder: bytes) -> bytes:
        name = attached_record(holder) if self._spec.has_links else None
        return self._members.get(name, name) if name else holder

    def beside(self, holder: bytes) -> list[Override]:
        """Return all the overrides of the entity that a record or a key belongs to."""
        return self._by_entity[self.key_of(holder)]

    def meant_by(self, word: bytes, attribute: str) -> list[Override]:
        """Return an attribute's overrides on the record or key of this name, or else on that entity's other records."""
        own = self.overrides.of(word) + (self.overrides.of(ON_RECORD + word) if self._spec.has_links else [])
        meant = [each for each in own if each.attribute == attribute]
        return meant or [each for each in self._by_entity[word] if each.attribute == attribute]

    def why_idle(self, override: Override) -> str | None:
        """Say why an override has no entity to govern, if that is known."""
        if override.record and name_parts(override.record)[0] in self._spec.retired_sources:
            return "its source is retired"
        if override.record:
            return "the record is gone" if self._knows_every_key and override.record not in self._members else None
        if override.key in self._keys or not (self._knows_every_key or self._members):
            return None
        return (
            "the key is gone"
            if self._knows_every_key or override.key in self._members
            else "the key is gone from the links"
        )


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, None)
    require_overrides(repairer.spec)
    keys = class_keys(repairer.spec, arguments.key)
    if arguments.list == bool(arguments.set or arguments.clear or arguments.undo):
        raise UsageError("give either --list, or --set NAME=VALUE, --clear NAME or --undo NAME.")
    if not keys and not arguments.list:
        raise UsageError(f"give the entity's key: a value for {', '.join(map(quote, repairer.spec.key))}.")
    with _book(repairer, arguments) as book:
        entities = _Entities(repairer.spec, book.overrides, arguments)
        if arguments.list:
            _list(repairer, entities, keys, arguments.json)
        else:
            changes = [_changes(repairer, entities, entities.holder(key), arguments) for key in keys]
            book.write({subject: override for each in changes for subject, override in each.items()})
            for override in (override for each in changes for override in each.values() if override):
                if why := entities.why_idle(override):
                    holder = quote((override.record or override.key).decode())
                    warn(f"the override of {quote(override.attribute)} on {holder} has no effect yet: {why}.")
            say(f"Set {len(keys) * len(arguments.set)} override(s), and cleared {len(keys) * len(arguments.clear)}.")
            if arguments.undo:
                say(f"Undid {len(keys) * len(arguments.undo)} override(s).")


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


def _changes(repairer: Repairer, entities: _Entities, key: bytes, arguments: Namespace) -> OverrideChanges:
    word = attached_record(key) or key
    cleared = [each for name in arguments.clear for each in entities.meant_by(word, name)]
    cleared += [each for name in arguments.undo for each in newest_of_each(entities.meant_by(word, name))]
    names = [name for name, _ in arguments.set] + arguments.clear + arguments.undo
    for name in names:
        if names.count(name) > 1:
            raise UsageError(f"{quote(name)} is named twice. Set it or clear it, once.")
    for name in {*arguments.clear, *arguments.undo} - {each.attribute for each in cleared}:
        raise UsageError(f"{quote(word.decode())} has no override of {quote(name)}. See them with --list.")
    said = {"author": arguments.author or user_name(), "reason": arguments.reason}
    new = [new_override(repairer.spec, key, name, said | {"value": value or None}) for name, value in arguments.set]
    new = [each.after(entities.overrides.get(each.subject)) for each in new]
    new += filter(None, (each.undone() for each in cleared if each.attribute in arguments.undo))
    require_allowed(repairer.voting, new, newest_of_each(each for each in entities.beside(key) if each not in cleared))
    return {**{each.subject: None for each in cleared}, **{each.subject: each for each in new}}


def _list(repairer: Repairer, entities: _Entities, keys: list[bytes], as_json: bool) -> None:
    spec = repairer.spec
    listed = [each for each in entities.overrides if not keys or {each.record, entities.key_of(each.key)} & {*keys}]
    if as_json:
        sys.stdout.buffer.writelines(encode_override(spec, each) + b"\n" for each in listed)
    elif listed:
        rows = [
            [
                f"record {each.record.decode()}" if each.record else " ".join(key_parts(spec, each.key)),
                each.attribute,
                shown(each.value),
                *(text or "" for text in (each.author, each.reason, each.time)),
                _standing(repairer, entities, each),
            ]
            for each in listed
        ]
        print_table(["key", "attribute", "value", "author", "reason", "time", "stands"], rows, fixed=2)
    else:
        say("There are no overrides.")


def _standing(repairer: Repairer, entities: _Entities, override: Override) -> str:
    if why := entities.why_idle(override):
        return f"no: {why}"
    return "yes" if repairer.stands(override, newest_of_each(entities.beside(override.key))) else "no"
