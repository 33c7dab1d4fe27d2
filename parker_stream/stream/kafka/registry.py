"""Confluent Schema Registry, through confluent-kafka's client.

An outage must not look like a bad record. Only the registry's own word that a schema does not
exist refuses a record; every other failure is retried.
"""

import json
import time
import uuid
from collections.abc import Callable, Mapping
from functools import partial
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
    def __init__(self, settings: Mapping[str, str]) -> None:
        from confluent_kafka import schema_registry  # its HTTP stack is slow to import, and often not needed

        self._api = schema_registry
        try:
            numbers = {key: int(settings[key]) for key in _NUMERIC if key in settings}
            # The client has no timeout of its own, and the loop does the retrying.
            self._client = self._api.SchemaRegistryClient({"timeout": 5, "max.retries": 0, **settings, **numbers})
        except (ValueError, TypeError, OSError) as error:
            raise SpecError(f"stream.schema_registry: {error}") from None
        self._schemas: dict[tuple[bytes, str], AvroSchema] = {}
        self._unknown: dict[tuple[bytes, str], tuple[float, RecordError]] = {}
        self._renames: dict[str, Mapping[str, str]] = {}

    def writer(self, reference: bytes, subject: str) -> AvroSchema:
        wanted = reference, subject
        if schema := self._schemas.get(wanted):
            return schema
        until, error = self._unknown.get(wanted, (0.0, None))
        if error and time.monotonic() < until:
            raise RecordError(error.reason, str(error))
        if len(self._schemas) + len(self._unknown) > _MOST_SCHEMAS:
            self._schemas.clear()
            self._unknown.clear()
        try:
            schema = self._schemas[wanted] = self._fetch(reference, subject)
        except RecordError as refusal:
            self._unknown[wanted] = time.monotonic() + _REMEMBER_UNKNOWN, refusal
            raise
        self._renames.clear()  # a schema that is new to us may bring new aliases
        return schema

    def renames(self, topic: str) -> Mapping[str, str]:
        if topic not in self._renames:
            self._client.clear_latest_caches()
            latest = self._ask(lambda: self._client.get_latest_version(f"{topic}-value"), _NO_SUBJECT, _NO_VERSION)
            try:
                self._renames[topic] = self._parse(latest.schema, {}).aliases if latest else {}
            except RecordError:
                self._renames[topic] = {}
        return self._renames[topic]

    def register(self, subject: str, schema: Mapping[str, Any]) -> bytes:
        """The prefix that marks a message as written with this schema."""
        wanted = self._api.Schema(json.dumps(schema), "AVRO")
        known = self._ask(lambda: self._client.lookup_schema(subject, wanted), _NO_SUBJECT, _NO_SCHEMA)
        number = known.schema_id if known else self._ask(lambda: self._client.register_schema(subject, wanted))
        assert number is not None
        return b"\0" + number.to_bytes(4)

    def require_reachable(self) -> None:
        self._by_id(_LAST_ID, None)

    def accepts(self, subject: str, schema: Mapping[str, Any]) -> bool:
        wanted = self._api.Schema(json.dumps(schema), "AVRO")
        return (
            self._ask(lambda: self._client.test_compatibility(subject, wanted), _NO_SUBJECT, _NO_VERSION) is not False
        )

    def _fetch(self, reference: bytes, subject: str) -> AvroSchema:
        if reference[0]:
            name = str(uuid.UUID(bytes=reference[1:]))
            found = self._ask(lambda: self._client.get_schema_by_guid(name), _NO_SCHEMA, _NO_ROUTE)
            if found is None:
                # A registry before 8.0 has no route for GUIDs. A proxy without its registry has none for ids either.
                self.require_reachable()
        else:
            name = str(number := int.from_bytes(reference[1:]))
            # The subject finds a schema in another context. Without it, one under another subject is found.
            found = (self._by_id(number, subject) or self._by_id(number, None)) if number <= _LAST_ID else None
        if found is None:
            raise RecordError("unknown_schema", f"names the schema {name}, which the registry does not have")
        return self._parse(found, {})

    def _by_id(self, number: int, subject: str | None) -> "Schema | None":
        return self._ask(lambda: self._client.get_schema(number, subject), _NO_SUBJECT, _NO_SCHEMA)

    def _parse(self, schema: "Schema", named: dict[str, Any], depth: int = 0) -> AvroSchema:
        if schema.schema_type not in (None, "AVRO") or depth > 20:
            raise RecordError("unsupported", f"has a {quote(schema.schema_type)} schema that cannot be read as Avro")
        for used in schema.references or ():
            if used.name not in named:
                # A version that was soft-deleted still serves the schemas that refer to it.
                fetch = partial(self._client.get_version, used.subject or "", used.version or "latest", deleted=True)
                if (version := self._ask(fetch, _NO_SUBJECT, _NO_VERSION)) is None:
                    problem = f"has a schema that refers to {quote(used.subject)}, which the registry does not have"
                    raise RecordError("unknown_schema", problem)
                self._parse(version.schema, named, depth + 1)
        try:
            return AvroSchema(json.loads(schema.schema_str or ""), named)
        except (ValueError, RecursionError):
            raise RecordError("undecodable", "has a registered schema that is not JSON") from None

    def _ask(self, call: Callable[[], T], *absent: int) -> T | None:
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


def open_registry(settings: StreamSettings) -> Registry | None:
    return Registry(settings.schema_registry) if settings.schema_registry else None
