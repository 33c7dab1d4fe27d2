"""How a partition's stored attributes are found in input messages, kept for a later spec that has lost some of them.

During a rollout, and for `keep_removed` afterwards, a process stores attributes that its own spec lacks. A rollback
then finds every value. That process needs to know how the earlier spec read them.
"""

import msgspec

from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.state import layout
from parker_stream.stream.state.classes import Writes
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.store import Store

_DECODED_BY_TYPE = ("integer", "decimal", "date", "datetime")  # a change event without a schema spells these oddly


class Declaration(msgspec.Struct, omit_defaults=True):
    """What decoding needs to know of one attribute."""

    type: str = "string"
    formats: tuple[str, ...] = ()
    paths: dict[str, tuple[str, ...]] = {}  # by input topic, where it has another name
    source_paths: dict[str, tuple[str, ...]] = {}  # by source, likewise


def stored_declarations(store: Store, partition: int) -> dict[str, Declaration]:
    """Return the declarations that the partition has stored, by attribute."""
    [value] = store.get([layout.prefix(partition) + layout.DECLARATIONS])
    return msgspec.json.decode(value[1:], type=dict[str, Declaration]) if value else {}


def declare(store: Store, partition: int, ledger: Ledger, own: dict[str, Declaration], writes: Writes) -> None:
    """Add the partition's declarations to the writes, unless they are stored already. `own` are those of the spec."""
    stored = stored_declarations(store, partition)
    wanted = own | {name: stored[name] for name in ledger.removed if name in stored}
    if wanted != stored:
        value = layout.FORMAT_BYTE + layout.to_json(wanted)
        writes.changelog.append((partition, layout.DECLARATIONS, value))
        writes.store.append((layout.prefix(partition) + layout.DECLARATIONS, value))


def declarations_of(spec: Spec, settings: StreamSettings) -> dict[str, Declaration]:
    """Return the declaration of each attribute that is more than text under its own name."""
    found = {}
    renames = {each.topic: {**spec.fields, **each.fields} for each in settings.input}
    for attribute in spec.attributes:
        name, domain = attribute.name, attribute.domain
        declaration = Declaration(paths={topic: paths[name] for topic, paths in renames.items() if name in paths})
        declaration.source_paths = {
            source: each.fields[name] for source, each in spec.sources.items() if name in each.fields
        }
        if domain.kind in _DECODED_BY_TYPE:
            declaration.type, declaration.formats = domain.kind, getattr(domain, "formats", ())
        if declaration != Declaration():
            found[name] = declaration
    return found
