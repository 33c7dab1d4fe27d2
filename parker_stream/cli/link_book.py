"""Where `link` and `match` keep links, in a file or on a deployment's topic, and how they report a change."""

from argparse import Namespace
from typing import Any, Protocol

from parker_stream.cli.terminal import say
from parker_stream.formats.links import LinkFile
from parker_stream.linking.stable_keys import Members, effect_of
from parker_stream.records.links import LinkChanges, Links
from parker_stream.spec.spec import Spec


class LinkBook(Protocol):
    """The links of a file or of a deployment."""

    def links(self) -> Links:
        """Read the links. Call it before `write`."""

    def members(self) -> dict[bytes, bytes]:
        """Return each record's key by its name, if that is known."""

    def write(self, changes: LinkChanges) -> None:
        """Store changes."""


class _InFile:
    def __init__(self, spec: Spec, path: str) -> None:
        self._file = LinkFile(spec, path)
        self.write = self._file.write

    def links(self) -> Links:
        self._file.refresh()
        return self._file.links

    def members(self) -> dict[bytes, bytes]:
        return {}


def link_book(spec: Spec, arguments: Namespace) -> LinkBook:
    """Return the file of `--links`, which need not exist, or else the deployment's links."""
    if arguments.links:
        return _InFile(spec, arguments.links)
    from parker_stream.cli.connection import load_settings
    from parker_stream.stream.tools.linked_deployment import LinkedDeployment

    return LinkedDeployment(spec, load_settings(spec, arguments))


def erases(spec: Spec, arguments: Namespace) -> bool:
    """Tell whether a file of links must drop the keys that spell a deleted record's id. On Kafka the daemon does."""
    return bool(arguments.links) and "erase_within" in spec.content.get("stream", {})


def store(
    book: LinkBook, changes: LinkChanges, current: Links, members: Members, arguments: Namespace
) -> dict[str, Any]:
    """Write the changes unless this is a dry run, and return what they do. Without `--json`, say so too."""
    effect = effect_of(changes, current, members)
    if not arguments.dry_run and (changes or arguments.links):
        book.write(changes)
    if not arguments.json:
        counts = f"{effect.merges:,} merge(s), {effect.splits:,} split(s) and {effect.moves:,} move(s)"
        say(f"{'Would change' if arguments.dry_run else 'Changed'} {len(changes):,} link(s): {counts}.")
    return {"changed": len(changes), **effect._asdict()}
