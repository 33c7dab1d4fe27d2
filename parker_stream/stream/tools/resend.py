"""Listing dead letters, and sending them through again after a fix."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from confluent_kafka import KafkaException, Producer

from parker_stream.errors import StopError, UsageError, quote
from parker_stream.records.reader import RecordReader
from parker_stream.records.record import Record
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.batch import dead_letters
from parker_stream.stream.batch.arrivals import Arrival, partition_of
from parker_stream.stream.batch.dead_letters import FirstSent, first_sent
from parker_stream.stream.batch.intake import Intake
from parker_stream.stream.kafka.clients import cause, connect, send
from parker_stream.stream.kafka.cluster import Cluster, Place, patiently, places_of
from parker_stream.stream.kafka.messages import Message
from parker_stream.stream.kafka.registry import open_registry
from parker_stream.stream.kafka.settings import producer_config
from parker_stream.stream.kafka.topics import require_inputs
from parker_stream.stream.tools.topic_reader import decode, read_to_end

_Identity = tuple[bytes, str, str]


class Letter(NamedTuple):
    """A dead letter as it is read back: the original message, and why it was refused."""

    reason: str
    error: str
    message: Message
    truncated: bool

    @property
    def first(self) -> FirstSent:
        return _first(self.message)


def read_letters(cluster: Cluster, settings: StreamSettings) -> Iterator[Letter]:
    """Yield every letter in the dead-letter topic, skipping messages that others wrote there."""
    cluster.require_reachable()
    topics = patiently(lambda: cluster.topics([settings.dead_letters]))
    if not topics:
        raise UsageError(f"the topic {quote(settings.dead_letters, 250)} does not exist. Check --app-id.")
    for messages in read_to_end(cluster, settings, dict.fromkeys(places_of(topics), 0)):
        for message in messages:
            ours = {name: (value or b"").decode(errors="replace") for name, value in message.headers or ()}
            facts = {
                name.removeprefix(dead_letters.PREFIX): fact
                for name, fact in ours.items()
                if name.startswith(dead_letters.PREFIX)
            }
            theirs = [header for header in message.headers or () if not header[0].startswith(dead_letters.PREFIX)]
            try:
                place = facts["topic"], int(facts["partition"]), int(facts["offset"]), int(facts["timestamp"])
                refused = Message(*place, message.key, message.value, theirs or None)
                yield Letter(facts["reason"], facts["error"], refused, "truncated" in facts)
            except (KeyError, ValueError):
                continue  # someone else's message


def resend(cluster: Cluster, settings: StreamSettings, reader: RecordReader, letters: Sequence[Letter]) -> Counter[str]:
    """Send the letters that the spec now accepts back to their topics, in one transaction.

    A letter is held back if its record was later replaced or deleted, or if it was resent before and
    not refused again. Returns the number of letters for each outcome.
    """
    inputs = require_inputs(cluster, settings)
    intake = Intake(reader, settings, open_registry(settings))
    latest = {letter.first: letter for letter in letters}
    usable = [letter.message for letter in latest.values() if not letter.truncated and letter.message.topic in inputs]
    arrivals, _ = decode(intake, usable)
    accepted = {id(arrival.message): arrival for arrival in arrivals}.values()
    outcomes = Counter({"still refused": len(latest) - len(accepted)})
    copies, newest = _later_messages(cluster, settings, intake, accepted, places_of(inputs))
    chosen = []
    for arrival in accepted:
        first, record = _first(arrival.message), arrival.record
        if copies.get(first, (-1, -1)) > (arrival.message.timestamp, arrival.message.offset):
            outcomes["resent before"] += 1
        elif (record.version is None or record.event) and any(
            _is_after(each, first) for each in newest.get(_identity(record), {}).values()
        ):
            outcomes["replaced since"] += 1
        else:
            chosen.append(arrival)
    _send(settings, chosen, {name: topic.partitions for name, topic in inputs.items()})
    return outcomes + Counter(resent=len(chosen))


def _later_messages(
    cluster: Cluster, settings: StreamSettings, intake: Intake, arrivals: Collection[Arrival], places: list[Place]
) -> tuple[dict[FirstSent, tuple[int, int]], dict[_Identity, dict[Place, FirstSent]]]:
    """Return the copies that were resent before, and each partition's newest message for the letters' identities."""
    copies: dict[FirstSent, tuple[int, int]] = {}
    newest: dict[_Identity, dict[Place, FirstSent]] = {
        _identity(each.record): {} for each in arrivals if each.record.source or each.record.record_id
    }
    if not arrivals:
        return copies, newest
    firsts = [_first(each.message) for each in arrivals]
    by_time = patiently(lambda: cluster.offsets(places, max(0, min(first.timestamp for first in firsts))))
    starts = {place: offset if offset >= 0 else 2**62 for place, offset in by_time.items()}
    for first in firsts:
        if first[:2] in starts:
            starts[first.topic, first.partition] = min(starts[first.topic, first.partition], first.offset)
    for messages in read_to_end(cluster, settings, starts):
        copies |= {sent: (each.timestamp, each.offset) for each in messages if (sent := first_sent(each))}
        for later in decode(intake, messages)[0]:
            if (seen := newest.get(_identity(later.record))) is not None:
                first = _first(later.message)
                seen[first.topic, first.partition] = max(first, seen.get((first.topic, first.partition), first))
    return copies, newest


def _send(settings: StreamSettings, arrivals: Sequence[Arrival], partitions: dict[str, int]) -> None:
    if not arrivals:
        return
    producer = connect(Producer, producer_config(settings) | {"transactional.id": f"{settings.app_id}-resend"})
    try:
        producer.init_transactions(30)
        producer.begin_transaction()
        for arrival in arrivals:
            message = arrival.message
            headers = [header for header in message.headers or () if header[0] != dead_letters.RESENT]
            headers.append((dead_letters.RESENT, "/".join(map(str, _first(message))).encode()))
            partition = message.partition
            if settings.keyed:
                partition = partition_of(arrival.key, partitions[message.topic], settings.keyed)
            send(producer, message.topic, message.value, message.key, partition=partition, headers=headers)
        producer.commit_transaction(60)
    except KafkaException as error:
        raise StopError(
            f"resending failed: {cause(error).str()}. Run the command again; it sends nothing twice."
        ) from None


def _first(message: Message) -> FirstSent:
    return first_sent(message) or FirstSent(message.topic, message.partition, message.offset, message.timestamp)


def _identity(record: Record) -> _Identity:
    return record.key, record.source, record.record_id


def _is_after(other: FirstSent, letter: FirstSent) -> bool:
    """Tell whether the other message was first sent after the letter.

    Offsets order one partition; between partitions there are only timestamps.
    """
    return other.offset > letter.offset if other[:2] == letter[:2] else other.timestamp > letter.timestamp
