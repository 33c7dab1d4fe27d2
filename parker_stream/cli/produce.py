"""`produce`: send the records of files to the input topic."""

from argparse import Namespace

from parker_stream.cli.connection import load_settings
from parker_stream.cli.inputs import enforce_strict, load_and_warn, record_files, reporting
from parker_stream.cli.progress import with_progress
from parker_stream.cli.terminal import say
from parker_stream.formats.files.reader import FileReader
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.tools.sender import RecordSender


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    settings = load_settings(spec, arguments)
    files = record_files(spec, arguments.files, arguments)
    sender = None
    with reporting(arguments) as report:
        try:
            batches = FileReader(spec, report, arguments.encoding).batches(files, with_raws=True)
            for records, rows in with_progress(batches, "records sent", lambda batch: len(batch[0])):
                enforce_strict(arguments, report)
                # Only once a file has proved readable is a topic created for it.
                sender = sender or RecordSender(spec, settings, Cluster(settings))
                sender.send(records, rows)
        finally:
            if sender:
                sender.close()
    if sender is None:
        RecordSender(spec, settings, Cluster(settings)).close()
    say(f"Sent {report.records:,} record(s) to {settings.input[0].topic}.")
