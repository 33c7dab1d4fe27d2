"""Dead letters: a refused message's own key, value and headers, with headers that say where and why."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from parker_stream.errors import StopError, quote
from parker_stream.stream.batch.work import DeadLetter, Work
from parker_stream.stream.kafka.messages import Headers, Message
from parker_stream.stream.state.layout import Ledger

REASONS = (
    "undecodable",
    "unknown_schema",
    "unsupported",
    "too_large",
    "no_key",
    "no_identity",
    "bad_version",
    "bad_value",
    "misplaced",
    "class_too_large",
    "entity_too_large",
    "bad_announcement",
    "bad_link",
)
PREFIX = "parker."
RESENT = "parker-resent"
_WINDOW = 1_000
_FEWEST_TO_STOP = 100


class FirstSent(NamedTuple):
    """The position and timestamp that a message had when it was first sent."""

    topic: str
    partition: int
    offset: int
    timestamp: int


def first_sent(message: Message) -> FirstSent | None:
    """Return where a resent dead letter was first sent, or None if the message has no valid header that says so."""
    for name, value in message.headers or ():
        if name == RESENT and value:
            try:
                topic, partition, offset, timestamp = value.decode().split("/")
                return FirstSent(topic, int(partition), int(offset), int(timestamp))
            except ValueError:
                return None
    return None


def dead_letter_message(letter: DeadLetter, largest: int) -> tuple[bytes | None, bytes | None, Headers]:
    """Return a dead letter's key, value and headers. What the topic cannot hold is cut, but its position is kept."""
    message, error = letter
    facts = {"reason": error.reason, "error": str(error), "topic": message.topic, "partition": message.partition}
    facts |= {"offset": message.offset, "timestamp": message.timestamp}
    ours: Headers = [(PREFIX + name, str(fact).encode()) for name, fact in facts.items()]
    size = len(message.key or b"") + len(message.value or b"")
    size += sum(len(name) + len(value or b"") + 10 for name, value in (*(message.headers or ()), *ours))
    if size > largest:
        message = truncated(message, largest)
    return message.key, message.value, [*(message.headers or ()), *ours]


def truncated(message: Message, largest: int) -> Message:
    """Return the start of a message, marked as cut short, which leaves ample room in a topic with this limit."""
    room = min(largest // 4, 4096)
    headers: Headers = [(PREFIX + "truncated", b"true")]
    if first_sent(message):
        headers += [header for header in message.headers or () if header[0] == RESENT]
    key, value = message.key and message.key[:room], message.value and message.value[:room]
    return replace(message, key=key, value=value, headers=headers)


def require_few_oversized(work: Work, ledgers: Mapping[int, Ledger], percent: int) -> None:
    """Raise StopError if the work withholds entities for their size, and too many are withheld with them.

    The share is of all entities that have been repaired under this spec. It is worked out from the ledgers, so that
    restarts cannot empty the topic a little at a time.
    """
    if not work.oversized:
        return
    current = {**ledgers, **work.ledgers}.values()
    oversized = sum(ledger.oversized for ledger in current)
    repaired = sum(ledger.swept if ledger.sweep == "repair" else ledger.classes for ledger in current)
    if _is_over_cap(oversized, repaired, percent):
        key, size = next(iter(work.oversized.items()))
        raise StopError(
            f"{oversized:,} of {max(oversized, repaired):,} entities are too large for the output topic, over the cap "
            f"of {percent}%, so this batch was not committed. One is {quote(key.decode())}, of {size:,} bytes. Lower "
            "output.detail, or raise the topic's max.message.bytes; to go on without them, raise "
            "stream.max_dead_letter_percent."
        )


def _is_over_cap(refused: float, seen: float, percent: int) -> bool:
    is_enough_to_judge = refused >= min(_FEWEST_TO_STOP, _WINDOW * percent / 100)
    return is_enough_to_judge and percent < 100 and refused * 100 > seen * percent


class DeadLetterCap:
    """Stops a stage that refuses too much of its recent input: that is a bad deploy, not bad records."""

    def __init__(self, percent: int) -> None:
        self._percent = percent
        self._seen = self._refused = 0.0

    def check(self, seen: int, letters: list[DeadLetter]) -> None:
        """Count a batch of `seen` messages and its dead letters, and raise StopError if too many were refused.

        The share is taken over about the last 1,000 messages. A batch without dead letters never raises.
        """
        keep = min(1.0, max(0, _WINDOW - seen) / self._seen) if self._seen else 0.0
        self._seen = self._seen * keep + seen
        self._refused = self._refused * keep + len(letters)
        if letters and _is_over_cap(self._refused, self._seen, self._percent):
            message, error = letters[-1]
            raise StopError(
                f"{self._refused:,.0f} of the last {self._seen:,.0f} messages cannot be used, over the cap of "
                f"{self._percent}%, so this batch was not committed. The latest, {message.topic} partition "
                f"{message.partition} offset {message.offset} ({error.reason}): {error}. Fix the spec or --format; "
                "if the records really are bad, raise stream.max_dead_letter_percent."
            )
