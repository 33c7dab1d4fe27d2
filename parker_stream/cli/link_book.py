"""Where `link` and `match` keep links, in a file or on a deployment's topic, and how they report a change."""

import os
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from parker_stream.cli.terminal import say
from parker_stream.formats.links import read_links, write_links
from parker_stream.formats.output.files import output_format
from parker_stream.formats.writing import locked_folder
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


class _LinkFile:
    def __init__(self, spec: Spec, path: str) -> None:
        self._spec = spec
        self._path = path
        self._links = Links()

    def links(self) -> Links:
        self._links = read_links(self._spec, self._path) if os.path.exists(self._path) else Links()
        return self._links

    def members(self) -> dict[bytes, bytes]:
        return {}

    def write(self, changes: LinkChanges) -> None:
        self._links.update(changes)
        write_links(self._spec, self._path, self._links)


@contextmanager
def link_book(spec: Spec, arguments: Namespace) -> Iterator[LinkBook]:
    """Yield the file of `--links`, which need not exist, or else the deployment's links."""
    if arguments.links:
        if not getattr(arguments, "list", False):
            output_format(arguments.links)
        with locked_folder(Path(arguments.links)):
            yield _LinkFile(spec, arguments.links)
        return
    from parker_stream.cli.connection import load_settings
    from parker_stream.stream.tools.linked_deployment import LinkedDeployment

    yield LinkedDeployment(spec, load_settings(spec, arguments))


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
