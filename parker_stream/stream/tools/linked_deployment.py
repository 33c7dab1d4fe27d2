"""A deployment's links and records as a command sees them: read from its topics, outside the consumer group."""

from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import chain, islice

from confluent_kafka import KafkaError, KafkaException, Producer

from parker_stream.errors import RecordError, StopError, UsageError
from parker_stream.formats.links import decode_link, link_value, slot_key
from parker_stream.records.links import Link, LinkChanges, Links, Slot, name_parts
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import LiveRecord, live
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.clients import cause, connect, send
from parker_stream.stream.kafka.cluster import Cluster, Place, patiently, places_of
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.kafka.own_topics import own_topics
from parker_stream.stream.kafka.settings import producer_config
from parker_stream.stream.state import layout
from parker_stream.stream.state.layout import Ledger
from parker_stream.stream.state.ledgers import require_servable
from parker_stream.stream.state.named import parse_named, records_of
from parker_stream.stream.tools.topic_reader import GroupOffsets, read_to_end

_LONGEST_WRITE_MS = 600_000


class LinkedDeployment:
    """Reads a deployment's links, members and current records into memory, and writes changes of links."""

    def __init__(self, spec: Spec, settings: StreamSettings, cluster: Cluster | None = None) -> None:
        self._spec = spec
        self._settings = settings
        self._cluster = cluster or Cluster(settings)
        self._cluster.require_reachable()
        self._spellings: dict[Slot, set[bytes]] = {}  # message keys that are not as we would write them

    def links(self) -> Links:
        """Read the links topic to its end. It need not exist."""
        links = Links()
        for message in self._messages(self._settings.links):
            with suppress(RecordError):  # the daemon reports those
                slot, link = decode_link(self._spec, message.key, message.value)
                links.update({slot: link})
                if message.key and message.key != slot_key(slot):
                    self._spellings.setdefault(slot, set()).add(message.key)
        return links

    def unread_pins(self) -> LinkChanges:
        """Return the changes of pins that the daemon has not read yet."""
        places = places_of(self._cluster.topics([self._settings.links]))
        with closing(GroupOffsets(self._settings)) as group:
            starts = group.committed(places)
        pins: dict[Slot, Link | None] = {}
        for message in chain.from_iterable(read_to_end(self._cluster, self._settings, starts)):
            with suppress(RecordError):
                slot, link = decode_link(self._spec, message.key, message.value)
                if slot.is_pin:
                    pins[slot] = link
        return pins

    def members(self) -> dict[bytes, bytes]:
        """Return the key of each record that the daemon has placed, by its name. The changelog need not exist.

        A retired source's records are left out, as they are on the members topic.
        """
        members: dict[bytes, bytes] = {}
        for message in self._messages(self._settings.changelog):
            if message.key and message.key.startswith(layout.NAMED):
                if placed := parse_named(message.value).placed:
                    members[message.key[1:]] = placed.encode()
                else:
                    members.pop(message.key[1:], None)
        return {name: key for name, key in members.items() if not self._is_retired(name)}

    def records(self, members: dict[bytes, bytes]) -> Iterator[list[LiveRecord]]:
        """Yield the current records, some at a time, and put their keys in `members`."""
        if not patiently(lambda: self._cluster.topics([self._settings.changelog])):
            raise UsageError(
                f"{self._settings.changelog} does not exist. Check --app-id, start the daemon, or give files."
            )
        ledgers: dict[int, Ledger] = {}
        values: dict[int, dict[bytes, bytes | None]] = {}
        for message in self._messages(self._settings.changelog):
            if message.key == layout.LEDGER and message.value:
                ledgers[message.partition] = layout.read_ledger(message.value)
            elif message.key and message.key.startswith(layout.NAMED):
                values.setdefault(message.partition, {})[message.key[1:]] = message.value
        reader = RecordReader(self._spec)
        for partition, ledger in ledgers.items():
            require_servable(ledger, self._spec)
            stored = ((name, parse_named(value)) for name, value in values.pop(partition, {}).items())
            while named := list(islice(stored, 500)):
                for name, each in named:
                    if each.placed and not self._is_retired(name):
                        members[name] = each.placed.encode()
                yield live(records_of(reader, ledger, named).values())

    def write(self, changes: LinkChanges) -> None:
        """Send changes to the links topic, which is created if need be. Several take effect together or not at all."""
        settings, errors = self._settings, list[KafkaError]()
        [topic] = [each for each in own_topics(settings) if each.name == settings.links]
        patiently(lambda: self._cluster.topics([topic.name]) or topic.create(self._cluster, 1))
        config = producer_config(settings) | {
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: errors.append(error),
        }
        # A transaction would fence another steward's, so a single change goes without one.
        is_many = len(changes) > 1
        together = {"transactional.id": f"{settings.app_id}-link", "transaction.timeout.ms": _LONGEST_WRITE_MS}
        producer = connect(Producer, config | (together if is_many else {"message.timeout.ms": 60_000}))
        try:
            if is_many:
                producer.init_transactions(30)
                producer.begin_transaction()
            for slot, link in changes.items():
                # Compaction goes by a key's bytes, so an old value under another spelling must be replaced too.
                for key in (*self._spellings.get(slot, ()), slot_key(slot)):
                    send(producer, settings.links, link_value(link), key)
            producer.flush()
            if is_many:
                producer.commit_transaction(60)
        except KafkaException as error:
            errors.append(cause(error))
        if errors:
            raise StopError(
                f"Kafka did not confirm the write to {settings.links}: {errors[0].str()}. Run the command again."
            )

    def _is_retired(self, name: bytes) -> bool:
        return name_parts(name)[0] in self._spec.retired_sources

    def _messages(self, topic: str) -> Iterator[Message]:
        starts: dict[Place, int] = dict.fromkeys(places_of(patiently(lambda: self._cluster.topics([topic]))), 0)
        for messages in read_to_end(self._cluster, self._settings, starts):
            yield from messages
