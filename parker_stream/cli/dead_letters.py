"""`dead-letters`: list refused messages by reason, or send them again."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import fastavro
import msgspec

from parker_stream.cli.connection import load_settings
from parker_stream.cli.terminal import print_json, say
from parker_stream.errors import UsageError, quote, suggest
from parker_stream.formats.avro.schemas import dead_letter_schema
from parker_stream.formats.writing import whole_file
from parker_stream.records.reader import RecordReader
from parker_stream.spec.load import load_spec
from parker_stream.stream.batch.dead_letters import REASONS
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.tools.resend import Letter, read_letters, resend


def main(arguments: Namespace) -> None:
    spec = load_spec(arguments.spec)
    settings = load_settings(spec, arguments)
    for reason in set(arguments.reason or ()) - set(REASONS):
        raise UsageError(f"--reason: {quote(reason)} is not known. {suggest(reason, REASONS)}")
    cluster = Cluster(settings)
    letters: Iterable[Letter] = read_letters(cluster, settings)
    if arguments.reason:
        letters = (letter for letter in letters if letter.reason in arguments.reason)
    if arguments.output_file:
        letters = list(letters)
        with whole_file(arguments.output_file) as file:
            fastavro.writer(file, dead_letter_schema(), _as_avro(letters))
    if not arguments.resend:
        _list(letters, arguments.json)
        return
    outcomes = resend(cluster, settings, RecordReader(spec), list(letters))
    counts = {name: outcomes[name] for name in ("resent", "resent before", "replaced since", "still refused")}
    if arguments.json:
        print_json({name.replace(" ", "_"): count for name, count in counts.items()})
    else:
        say(", ".join(f"{count:,} {name}" for name, count in counts.items()))


def _list(letters: Iterable[Letter], as_json: bool) -> None:
    counts: Counter[str] = Counter()
    latest = {}
    for letter in letters:
        counts[letter.reason] += 1
        message = letter.message
        latest[letter.reason] = {
            "topic": message.topic,
            "partition": message.partition,
            "offset": message.offset,
            "error": letter.error,
        }
    if as_json:
        print_json({reason: {"count": count, "latest": latest[reason]} for reason, count in counts.most_common()})
        return
    for reason, count in counts.most_common():
        say(f"{reason}: {count:,}")
        say("  latest, {topic} partition {partition} offset {offset}: {error}".format(**latest[reason]))
    if not counts:
        say("There are no dead letters.")


def _as_avro(letters: Iterable[Letter]) -> Iterator[dict[str, Any]]:
    for letter in letters:
        headers = [{"name": name, "value": value} for name, value in letter.message.headers or ()]
        yield letter._asdict() | msgspec.structs.asdict(letter.message) | {"headers": headers}
