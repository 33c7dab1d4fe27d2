"""The overrides topic, held whole in memory: people write it, so it is small."""

import logging
from functools import partial
from itertools import takewhile

import msgspec
from confluent_kafka import KafkaError, Message, Producer

from parker_stream.errors import InputError, StopError
from parker_stream.formats.overrides import OverrideChanges, decode_json, encode_override
from parker_stream.records.overrides import (
    ACCEPTED,
    ON_RECORD,
    Override,
    Overrides,
    Subject,
    holder_fields,
    parse_override,
)
from parker_stream.records.reader import class_key
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import connect
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.kafka.followed_topic import FollowedTopic
from parker_stream.stream.kafka.messages import Headers
from parker_stream.stream.kafka.settings import producer_config

log = logging.getLogger("parker")
_WAIT = 10.0
SUPERSEDED: Headers = [("parker-superseded", b"true")]
"""Marks a tombstone that only removes an old message, whose subject has since been written under another spelling.

Compaction goes by a key's bytes, and JSON can spell one key in many ways. Without such a tombstone, the old message
would outlive the one that replaced it, and take effect again.
"""


def message_key(spec: Spec, subject: Subject) -> bytes:
    """Return the key of an override's message: a JSON array of what it is attached to, and the attribute."""
    return msgspec.json.encode([*holder_fields(spec, subject[0]).values(), subject[1]])


class OverrideTopic(FollowedTopic):
    """Keeps `overrides` equal to the topic, which must exist. They are never left half read.

    With `until`, a time in milliseconds, messages from that time on are passed over.
    """

    def __init__(self, cluster: Cluster, spec: Spec, settings: StreamSettings, until: int | None = None) -> None:
        super().__init__(cluster, settings, settings.overrides)
        self.overrides = Overrides()
        self.loaded_to: int | None = None  # earlier messages may have been compacted before they were read
        self._spec = spec
        self._changed_at: dict[bytes, int] = {}  # by class key, in the order of the offsets
        self._overridden_at: dict[bytes, int] = {}  # the same, without marks
        self._until = until
        self._spellings: dict[Subject, bytes] = {}  # the message key of each subject's last value
        self._stale: dict[bytes, Subject] = {}  # message keys whose values were replaced under another spelling

    def refresh(self, end: int = 0) -> list[bytes]:
        """Read new messages into `overrides`, and return the class keys whose overrides have changed.

        Blocks until it has read up to `end`, or raises RetryError. The first call reads the whole topic.
        """
        if self.loaded_to is None:
            return self._load()
        before = self.offset
        for message in self._messages(end):
            if message.offset() != self.offset:  # compaction may have dropped a tombstone before it was read
                return list({*self.changed_since(before), *self._load()})
            self._apply(message, self.overrides)
        return self.changed_since(before)

    def changed_since(self, offset: int) -> list[bytes]:
        """Return the keys of the classes with a message at or after this offset, the latest first."""
        return [key for key, _ in takewhile(lambda item: item[1] >= offset, reversed(self._changed_at.items()))]

    def last_change(self, key: bytes) -> int:
        """Return the offset of the latest message about a class."""
        return self._changed_at[key]

    def last_override(self, key: bytes) -> int:
        """Return the offset of the latest message that set or cleared an override of a key or record, or -1."""
        return self._overridden_at.get(key, -1)

    def stale_spellings(self) -> list[tuple[bytes, bytes]]:
        """Return the message keys that need a SUPERSEDED tombstone, each after its class's key."""
        return [(key, spelling) for spelling, (key, _) in self._stale.items()]

    def write(self, changes: OverrideChanges) -> None:
        """Send the changes to the topic, and block until Kafka has them.

        They take effect with a later `refresh`. Raises StopError if Kafka does not confirm them.
        """
        errors: list[KafkaError | None] = []
        config = producer_config(self._settings) | {"message.timeout.ms": int(1000 * _WAIT), "linger.ms": 0}
        producer = connect(Producer, config)
        send = partial(producer.produce, self._topic, partition=0, on_delivery=lambda error, _: errors.append(error))
        for subject, override in changes.items():
            key = message_key(self._spec, subject)
            send(override and encode_override(self._spec, override), key)
            if (spelling := self._spellings.get(subject, key)) != key:
                send(None, spelling, headers=[*SUPERSEDED])
        if producer.flush(2 * _WAIT) or any(errors):
            cause = next((error.str() for error in errors if error), "no answer")
            raise StopError(f"Kafka did not confirm the write to {self._topic}: {cause}. Check it, and try again.")

    def _load(self) -> list[bytes]:
        fresh, self.loaded_to = Overrides(), None
        end = self.end()
        self._start_at(0)
        self._spellings, self._stale = {}, {}
        for message in self._messages(end):
            self._apply(message, fresh)
        self.loaded_to = self.offset
        return self.overrides.become(fresh)

    def _apply(self, message: Message, overrides: Overrides) -> None:
        offset = message.offset() or 0
        self._move_past(message)
        if message.error() or (self._until is not None and message.timestamp()[1] >= self._until):
            return
        try:
            spelling = message.key() or b""
            key, attribute = subject = self._subject(spelling)
            self._stale.pop(spelling, None)
            earlier = self._spellings.get(subject)
            if earlier != spelling and message.value() is None and message.headers() == SUPERSEDED:
                return
            if self._spellings.pop(subject, spelling) != spelling and earlier:
                self._stale[earlier] = subject
            # Whatever its value, it replaces the one before, as compaction would have it.
            overrides.set(subject, None)
            self._changed_at.pop(key, None)
            self._changed_at[key] = offset
            if attribute != ACCEPTED:
                self._overridden_at[key] = offset
            if (value := message.value()) is not None:
                self._spellings[subject] = spelling
                overrides.set(subject, override := self._override(subject, value))
                if attribute != ACCEPTED:
                    override.read(self._spec)
        except InputError:  # its text may quote a value
            log.warning("%s offset %d is no override that this spec can use, so it has no effect", self._topic, offset)

    def _subject(self, key: bytes) -> Subject:
        parts = decode_json(key)
        if self._spec.has_links and isinstance(parts, list) and list(map(type, parts)) == [str] * 3:
            return ON_RECORD + ":".join(parts[:2]).encode(), parts[2]
        if not isinstance(parts, list) or [type(each) for each in parts] != [str] * (len(self._spec.key) + 1):
            raise InputError("the key is not the entity's key fields and an attribute.")
        return class_key(parts[:-1]), parts[-1]

    def _override(self, subject: Subject, value: bytes) -> Override:
        override = parse_override(self._spec, decode_json(value))
        if override.subject != subject:
            raise InputError("the key names another entity or attribute than the value.")
        return override
