from argparse import Namespace

from parker_stream.cli.connection import load_settings
from parker_stream.cli.inputs import enforce_strict, load_and_warn, record_files, reporting
from parker_stream.cli.terminal import say
from parker_stream.formats.files.reader import FileReader
from parker_stream.stream.kafka.cluster import Cluster
from parker_stream.stream.tools.feed import Feed


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    settings = load_settings(spec, arguments)
    files = record_files(spec, arguments.files, arguments)
    feed = None
    with reporting(arguments) as report:
        try:
            for records, rows in FileReader(spec, report, arguments.encoding).batches(files, with_raws=True):
                enforce_strict(arguments, report)
                # Only once a file has proved readable is a topic created for it.
                feed = feed or Feed(spec, settings, Cluster(settings))
                feed.send(records, rows)
        finally:
            if feed:
                feed.close()
    if feed is None:
        Feed(spec, settings, Cluster(settings)).close()
    say(f"Sent {report.records:,} record(s) to {settings.input[0].topic}.")
