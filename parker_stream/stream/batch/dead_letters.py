"""Dead letters: a refused message's own key, value and headers, with headers that say where and why."""

from typing import NamedTuple

from parker_stream.errors import StopError
from parker_stream.stream.batch.work import DeadLetter
from parker_stream.stream.kafka.messages import Message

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
)
PREFIX = "parker."
RESENT = "parker-resent"
_WINDOW = 1_000
_FEWEST_TO_STOP = 100


class FirstSent(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp: int


def first_sent(message: Message) -> FirstSent | None:
    """Where a dead letter that has been sent again first was."""
    for name, value in message.headers or ():
        if name == RESENT and value:
            try:
                topic, partition, offset, timestamp = value.decode().split("/")
                return FirstSent(topic, int(partition), int(offset), int(timestamp))
            except ValueError:
                return None
    return None


def dead_letter_message(
    letter: DeadLetter, largest: int
) -> tuple[bytes | None, bytes | None, list[tuple[str, bytes | None]]]:
    """Key, value and headers. What the topic cannot hold is cut, and the position leads to the whole."""
    message, error = letter
    facts = {"reason": error.reason, "error": str(error), "topic": message.topic, "partition": message.partition}
    facts |= {"offset": message.offset, "timestamp": message.timestamp}
    ours: list[tuple[str, bytes | None]] = [(PREFIX + name, str(fact).encode()) for name, fact in facts.items()]
    headers = [*(message.headers or ()), *ours]
    size = len(message.key or b"") + len(message.value or b"") + sum(len(n) + len(v or b"") + 10 for n, v in headers)
    if size <= largest:
        return message.key, message.value, headers
    room = min(largest // 4, 4096)
    return (
        message.key and message.key[:room],
        message.value and message.value[:room],
        [*ours, (PREFIX + "truncated", b"true")],
    )


class DeadLetterCap:
    """Stops a stage that refuses too much of its recent input: that is a bad deploy, not bad records."""

    def __init__(self, percent: int) -> None:
        self._percent = percent
        self._seen = self._refused = 0.0

    def check(self, seen: int, letters: list[DeadLetter]) -> None:
        keep = min(1.0, max(0, _WINDOW - seen) / self._seen) if self._seen else 0.0
        self._seen = self._seen * keep + seen
        self._refused = self._refused * keep + len(letters)
        enough = self._refused >= min(_FEWEST_TO_STOP, _WINDOW * self._percent / 100)
        if letters and enough and self._percent < 100 and self._refused * 100 > self._seen * self._percent:
            message, error = letters[-1]
            raise StopError(
                f"{self._refused:,.0f} of the last {self._seen:,.0f} messages cannot be used, over the cap of "
                f"{self._percent}%, so this batch was not committed. The latest, {message.topic} partition "
                f"{message.partition} offset {message.offset} ({error.reason}): {error}. Fix the spec or --format; "
                "if the records really are bad, raise stream.max_dead_letter_percent."
            )
