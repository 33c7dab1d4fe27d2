"""`produce`: send the records of files to the input topics, perhaps as their sources' snapshots."""

from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

from parker_stream.cli.connection import load_settings
from parker_stream.cli.inputs import enforce_strict, load_and_warn, record_files, reporting
from parker_stream.cli.progress import with_progress
from parker_stream.cli.terminal import say
from parker_stream.errors import InputError, UsageError, quote
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import StreamSettings
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.tools.announcer import Announcer
from parker_stream.stream.tools.pacing import Pacer
from parker_stream.stream.tools.sender import Outgoing, RecordEncoder, RecordSender, Spool, input_for


@dataclass
class _Snapshot:
    """One source's files, once they have been read."""

    spool: Spool = field(default_factory=Spool)
    refused: int = 0


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    settings = load_settings(spec, arguments)
    files = record_files(spec, arguments.files, arguments)
    for file in files:
        input_for(settings, file.source)
    if arguments.force and not arguments.snapshot:
        raise UsageError("--force has no meaning without --snapshot.")
    if arguments.snapshot:
        _send_snapshots(spec, settings, files, arguments)
    else:
        _send_records(spec, settings, files, arguments)


def _send_records(spec: Spec, settings: StreamSettings, files: Sequence[RecordFile], arguments: Namespace) -> None:
    senders: dict[str, RecordSender] = {}
    sent = Counter(dict.fromkeys([input_for(settings, file.source).topic for file in files], 0))
    with reporting(arguments) as report:
        batches = _messages(spec, settings, files, arguments, report)
        if spec.clearable:  # a file that lacks such a field is refused only at its end, and none of it may be sent
            batches = _spooled(batches)
        try:
            for file, messages in with_progress(batches, "records sent", lambda batch: len(batch[1])):
                topic = input_for(settings, file.source).topic
                if topic not in senders:  # only once a file has proved readable is a topic created for it
                    senders[topic] = RecordSender(settings, Cluster(settings), topic)
                senders[topic].send(messages)
                sent[topic] += len(messages)
        finally:
            for sender in senders.values():
                sender.flush()
    for topic, count in sent.items():
        if topic not in senders:
            RecordSender(settings, Cluster(settings), topic)
        say(f"Sent {count:,} record(s) to {topic}.")


def _send_snapshots(spec: Spec, settings: StreamSettings, files: Sequence[RecordFile], arguments: Namespace) -> None:
    sources = [_snapshot_source(spec, settings, file) for file in files]
    snapshots, cluster = {source: _Snapshot() for source in sources}, Cluster(settings)
    cluster.require_reachable()
    with reporting(arguments) as report:
        batches, refused = _messages(spec, settings, files, arguments, report), 0
        for file, messages in with_progress(batches, "records read", lambda batch: len(batch[1])):
            snapshot = snapshots[file.source or ""]
            snapshot.spool.add(messages)
            snapshot.refused, refused = snapshot.refused + report.refused - refused, report.refused
    announcer = Announcer(settings, cluster)
    if not arguments.force:
        sizes = announcer.last_sizes()
        for source, snapshot in snapshots.items():
            _require_plausible(source, snapshot, sizes.get(source, 0))
    for source, snapshot in snapshots.items():
        inputs, rows = _inputs_to_cut(spec, settings, source, arguments), snapshot.spool.count
        sender, pacer = RecordSender(settings, cluster, inputs[0]), Pacer(settings, cluster, inputs[0])
        with announcer.snapshot(source, inputs, rows) as header:
            for messages in with_progress(snapshot.spool.batches(), "records sent", len):
                sender.send(messages, [header])
                pacer.wait_after(len(messages))
            sender.flush()
        say(f"Sent {rows:,} record(s) to {inputs[0]}, as a snapshot of {quote(source)} on {settings.snapshots}.")


def _messages(
    spec: Spec, settings: StreamSettings, files: Sequence[RecordFile], arguments: Namespace, report: Report
) -> Iterator[tuple[RecordFile, list[Outgoing]]]:
    """Yield the files' records as messages, some at a time."""
    # A snapshot's row that the daemon refused would be removed, so it is checked here as strictly as there.
    reader = FileReader(spec, report, arguments.encoding, with_event_times=arguments.snapshot)
    encoder_for = cache(lambda source: RecordEncoder(spec, settings, input_for(settings, source)))
    for file, records, rows in reader.batches(files, with_raws=True):
        enforce_strict(arguments, report)
        yield file, encoder_for(file.source).messages(records, rows)


def _spooled(batches: Iterator[tuple[RecordFile, list[Outgoing]]]) -> Iterator[tuple[RecordFile, list[Outgoing]]]:
    spool, files = Spool(), []
    for file, messages in batches:
        spool.add(messages)
        files.append(file)
    yield from zip(files, spool.batches())


def _snapshot_source(spec: Spec, settings: StreamSettings, file: RecordFile) -> str:
    """Return the source that a file is a snapshot of. Raises UsageError if it cannot be one."""
    if not file.source:
        raise UsageError(f"--snapshot needs to know whose records these are. Give --source NAME={file.path}.")
    if file.source not in spec.snapshot_sources:
        raise UsageError(
            f"--snapshot: the source {quote(file.source)} does not take snapshots. Set snapshots = true in its table "
            "under [sources], and restart the daemon with that spec."
        )
    if (to := input_for(settings, file.source)).source not in (None, file.source):
        raise UsageError(f"--snapshot: {to.topic} is the input of another source. Choose one with --input.")
    return file.source


def _require_plausible(source: str, snapshot: _Snapshot, last_size: int) -> None:
    rows = snapshot.spool.count
    if snapshot.refused:
        problem = f"has {snapshot.refused:,} refused row(s), whose records it would remove"
    elif not rows:
        problem = "has no rows, so it would remove every record of that source"
    elif 2 * rows < last_size:
        problem = f"has {rows:,} row(s), under half of the last one's {last_size:,}"
    else:
        return
    raise InputError(f"the snapshot of {quote(source)} {problem}. Nothing was sent. If that is meant, add --force.")


def _inputs_to_cut(spec: Spec, settings: StreamSettings, source: str, arguments: Namespace) -> list[str]:
    """Return the topic that a source's rows go to, and then its other inputs, even those that --input leaves out."""
    topic = input_for(settings, source).topic
    stated = [each.topic for each in load_settings(spec, arguments, topics=None).inputs_of(source)]
    others = [each.topic for each in settings.inputs_of(source)] + (stated if topic in stated else [])
    return list(dict.fromkeys([topic, *others]))
