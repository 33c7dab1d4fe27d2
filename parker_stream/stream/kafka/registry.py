"""Confluent Schema Registry, through confluent-kafka's client.

An outage must not look like a bad record. Only the registry's own word that a schema does not
exist refuses a record; every other failure is retried.
"""

import base64
import json
import re
import time
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from parker_stream.errors import RecordError, SpecError, StopError, quote
from parker_stream.formats.avro.values import AvroSchema
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.signals import RetryError

if TYPE_CHECKING:
    from confluent_kafka.schema_registry import Schema

T = TypeVar("T")
_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA = 40401, 40402, 40403
_NO_ROUTE = 404
_FORMATS = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json_schema"}
_WELL_KNOWN = re.compile(r"(google/(?:protobuf|type)/[a-z_]+|confluent/[a-z_/]+)\.proto")
_LAST_ID = 2**31 - 1
_REMEMBER_UNKNOWN = 10.0
_MOST_SCHEMAS = 2_000
_NUMERIC = (
    "timeout",
    "cache.capacity",
    "cache.latest.ttl.sec",
    "max.retries",
    "retries.wait.ms",
    "retries.max.wait.ms",
)


class Registry:
    """Fetches and caches the schemas that messages name, and registers our own.

    Message decoders call `writer` and `renames`, which block on HTTP unless the answer is cached. Calls raise
    RetryError when the registry does not answer, and StopError when it refuses our credentials or a schema.
    """

    def __init__(self, settings: Mapping[str, str]) -> None:
        from confluent_kafka import schema_registry  # its HTTP stack is slow to import, and often not needed

        self._api = schema_registry
        try:
            numbers = {key: int(settings[key]) for key in _NUMERIC if key in settings}
            # The client has no timeout of its own, and the loop does the retrying.
            config = {"timeout": 5, "max.retries": 0, **settings, **numbers}
            self._client = self._api.SchemaRegistryClient(config)
            # A client caches by id, whichever form it was asked for.
            self._descriptors = cache(partial(self._api.SchemaRegistryClient, config))
        except (ValueError, TypeError, OSError) as error:
            raise SpecError(f"stream.schema_registry: {error}") from None
        self._schemas: dict[tuple[bytes, str, str], Any] = {}
        self._unknown: dict[tuple[bytes, str, str], tuple[float, RecordError]] = {}
        self._renames: dict[str, Mapping[str, str]] = {}

    def writer(self, reference: bytes, subject: str, format_name: str = "avro") -> Any:
        """Return the parsed schema that a message's `reference` names, or True for a JSON Schema.

        Raises RecordError if it is unknown or unusable, and remembers that for a few seconds.
        """
        wanted = reference, subject, format_name
        if schema := self._schemas.get(wanted):
            return schema
        until, error = self._unknown.get(wanted, (0.0, None))
        if error and time.monotonic() < until:
            raise RecordError(error.reason, str(error))
        if len(self._schemas) + len(self._unknown) > _MOST_SCHEMAS:
            self._schemas.clear()
            self._unknown.clear()
        try:
            schema = self._schemas[wanted] = self._usable(reference, subject, format_name)
        except RecordError as refusal:
            self._unknown[wanted] = time.monotonic() + _REMEMBER_UNKNOWN, refusal
            raise
        self._renames.clear()  # a schema that is new to us may bring new aliases
        return schema

    def renames(self, topic: str) -> Mapping[str, str]:
        """Return the field aliases in the latest Avro schema of the topic's values, if there is one."""
        if topic not in self._renames:
            self._client.clear_latest_caches()
            latest = self._ask(lambda: self._client.get_latest_version(f"{topic}-value"), _NO_SUBJECT, _NO_VERSION)
            try:
                self._renames[topic] = self._parse(latest.schema, {}).aliases if latest else {}
            except RecordError:
                self._renames[topic] = {}
        return self._renames[topic]

    def register(self, subject: str, schema: Mapping[str, Any]) -> bytes:
        """Register the Avro schema if it is new, and return the prefix that marks a message as written with it."""
        wanted = self._api.Schema(json.dumps(schema), "AVRO")
        known = self._ask(lambda: self._client.lookup_schema(subject, wanted), _NO_SUBJECT, _NO_SCHEMA)
        number = known.schema_id if known else self._ask(lambda: self._client.register_schema(subject, wanted))
        assert number is not None
        return b"\0" + number.to_bytes(4)

    def require_reachable(self) -> None:
        self._ask(lambda: self._client.get_schema(_LAST_ID), _NO_SUBJECT, _NO_SCHEMA)

    def accepts(self, subject: str, schema: Mapping[str, Any]) -> bool:
        """Tell whether the Avro schema is compatible with the subject. A new subject accepts any."""
        wanted = self._api.Schema(json.dumps(schema), "AVRO")
        return (
            self._ask(lambda: self._client.test_compatibility(subject, wanted), _NO_SUBJECT, _NO_VERSION) is not False
        )

    def _usable(self, reference: bytes, subject: str, format_name: str) -> Any:
        found = self._fetch(reference, subject)
        if (actual := _FORMATS.get(found.schema_type or "AVRO", found.schema_type)) != format_name:
            raise RecordError("unsupported", f"has a schema for the format {quote(actual)}; set `format` to that")
        if format_name == "protobuf":
            return self._protobuf(self._fetch(reference, subject, "serialized"))
        # JSON describes itself, and the spec checks its values. So its schema is only looked up.
        return self._parse(found, {}) if format_name == "avro" else True

    def _fetch(self, reference: bytes, subject: str, form: str | None = None) -> "Schema":
        client = self._descriptors() if form else self._client
        if reference[0]:
            name = str(uuid.UUID(bytes=reference[1:]))
            found = self._ask(lambda: client.get_schema_by_guid(name, form), _NO_SCHEMA, _NO_ROUTE)
            if found is None:
                # A registry before 8.0 has no route for GUIDs. A proxy without its registry has none for ids either.
                self.require_reachable()
        else:
            name, found = str(number := int.from_bytes(reference[1:])), None
            # The subject finds a schema in another context. Without it, one under another subject is found.
            if number <= _LAST_ID:
                for context in (subject, None):
                    fetch = partial(client.get_schema, number, context, form)
                    found = found or self._ask(fetch, _NO_SUBJECT, _NO_SCHEMA)
        if found is None:
            raise RecordError("unknown_schema", f"names the schema {name}, which the registry does not have")
        return found

    def _referred(self, used: Any, form: str | None = None) -> "Schema":
        # A version that was soft-deleted still serves the schemas that refer to it.
        client = self._descriptors() if form else self._client
        fetch = partial(client.get_version, used.subject or "", used.version or "latest", deleted=True, fmt=form)
        if (version := self._ask(fetch, _NO_SUBJECT, _NO_VERSION)) is None:
            problem = f"has a schema that refers to {quote(used.subject)}, which the registry does not have"
            raise RecordError("unknown_schema", problem)
        return version.schema

    def _protobuf(self, schema: "Schema") -> Any:
        from parker_stream.formats.messages.protobuf import ProtobufSchema

        references: dict[str | None, Any] = {}

        def descriptor(found: "Schema") -> bytes:
            references.update({used.name: used for used in found.references or ()})
            try:
                return base64.b64decode(found.schema_str or "", validate=True)
            except ValueError:
                raise StopError("this Schema Registry does not give Protobuf schemas with format=serialized.") from None

        def imported(name: str) -> bytes:
            return (
                descriptor(self._referred(references[name], "serialized")) if name in references else _well_known(name)
            )

        return ProtobufSchema(descriptor(schema), imported)

    def _parse(self, schema: "Schema", named: dict[str, Any], depth: int = 0) -> AvroSchema:
        if schema.schema_type not in (None, "AVRO") or depth > 20:
            raise RecordError("unsupported", f"has a {quote(schema.schema_type)} schema that cannot be read as Avro")
        for used in schema.references or ():
            if used.name not in named:
                self._parse(self._referred(used), named, depth + 1)
        try:
            return AvroSchema(json.loads(schema.schema_str or ""), named)
        except (ValueError, RecursionError):
            raise RecordError("undecodable", "has a registered schema that is not JSON") from None

    def _ask(self, call: Callable[[], T], *absent: int) -> T | None:
        """Return the call's result, or None if it fails with one of the `absent` codes."""
        try:
            return call()
        except self._api.SchemaRegistryError as error:
            if error.error_code in absent or error.http_status_code in absent:
                return None
            if error.http_status_code in (401, 403):
                raise StopError(
                    f"Schema Registry refused our credentials (HTTP {error.http_status_code}). "
                    "Check basic.auth.user.info or the bearer settings in [stream.schema_registry]."
                ) from None
            if error.http_status_code in (409, 422):
                raise StopError(
                    f"Schema Registry refused the schema: {quote(error.error_message, 300)}. "
                    "Use a new topic, or relax the subject's compatibility."
                ) from None
            raise RetryError(f"Schema Registry answered HTTP {error.http_status_code}") from None
        except Exception as error:  # the HTTP library's errors differ between the client's releases
            raise RetryError(f"Schema Registry did not answer ({type(error).__name__}: {error})") from None


def _well_known(name: str) -> bytes:
    """Return the descriptor of a file that every Protobuf user has, and that is therefore not registered."""
    if match := _WELL_KNOWN.fullmatch(name):
        package = "confluent_kafka.schema_registry." if name.startswith("confluent") else ""
        with suppress(ImportError):
            return bytes(import_module(f"{package}{match[1].replace('/', '.')}_pb2").DESCRIPTOR.serialized_pb)
    raise RecordError("unknown_schema", f"has a schema that imports {quote(name)}, which the registry does not have")


def open_registry(settings: StreamSettings) -> Registry | None:
    return Registry(settings.schema_registry) if settings.schema_registry else None
