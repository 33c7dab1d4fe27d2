"""Reading from a record's original message the fields that its pack lacks.

A pack holds the fields of the spec that made it. In a rollout, the process that opens it may have more attributes. And
a partition goes on storing an attribute for a while after the spec has lost it.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from parker_stream.errors import RecordError
from parker_stream.formats.messages.decoder import MessageDecoder
from parker_stream.formats.messages.message_formats import SchemaSource
from parker_stream.spec.load import build_spec
from parker_stream.spec.spec import Source, Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.state.declarations import Declaration, stored_declarations
from parker_stream.stream.state.store import Store


class Rereader:
    """Decodes input messages again, for the spec's fields and for the removed attributes that a partition stores."""

    def __init__(self, spec: Spec, settings: StreamSettings, registry: SchemaSource | None, store: Store) -> None:
        self._spec = spec
        self._registry = registry
        self._store = store
        # The Avro schema that is made from a spec has no room for other fields, and misreads another spec's messages.
        self._inputs = [each for each in settings.input if each.format != "avro" or each.schema or registry]
        self._decoders: dict[str, tuple[Spec, dict[str, MessageDecoder]]] = {}

    def fields_of(
        self, messages: Sequence[Message], partition: int, removed: Sequence[str]
    ) -> list[dict[str, Any] | None]:
        """Return each message's raw values by field, or None for one that no input of this spec can decode."""
        stored = stored_declarations(self._store, partition) if removed else {}
        declarations = {name: stored.get(name, Declaration()) for name in removed}
        if (name := repr(declarations)) not in self._decoders:
            self._decoders[name] = self._with_attributes(declarations)
        spec, decoders = self._decoders[name]
        found: list[dict[str, Any] | None] = [None] * len(messages)
        for position, message in enumerate(messages):
            if decoder := decoders.get(message.topic):
                with suppress(RecordError):
                    decoded = decoder.rows(message.value, message.key, dict(message.headers or ()))
                    # An update that moves a row gives a deletion first, which needs no values.
                    found[position] = dict(zip(spec.field_names, decoded[-1].row)) if decoded else {}
        return found

    def _with_attributes(self, removed: Mapping[str, Declaration]) -> tuple[Spec, dict[str, MessageDecoder]]:
        spec = self._spec
        if removed:
            tables = {name: _table_of(declaration) for name, declaration in removed.items()}
            more = build_spec({"entity": {"key": ["_key"]}, "attributes": tables}).attributes
            sources = dict(spec.sources)
            for name, declaration in removed.items():
                for source_name, own in declaration.source_paths.items():
                    known = sources.get(source_name, Source())
                    sources[source_name] = replace(known, fields={**known.fields, name: own})
            spec = replace(spec, attributes=spec.attributes + more, sources=sources)
        decoders = {}
        for stated in self._inputs:
            paths = {name: each.paths[stated.topic] for name, each in removed.items() if stated.topic in each.paths}
            source = replace(stated, fields={**stated.fields, **paths})
            decoders[stated.topic] = MessageDecoder(spec, source, self._registry, warn=lambda warning: None)
        return spec, decoders


def _table_of(declaration: Declaration) -> dict[str, Any]:
    """Return the attribute's table, as a spec would have it."""
    if declaration.formats:
        return {"type": declaration.type, "formats": list(declaration.formats)}
    return {"type": declaration.type}
