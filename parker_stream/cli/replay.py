"""`replay`: fuse a range of the input topics, and exit."""

from argparse import Namespace
from collections.abc import Mapping

from parker_stream.cli.connection import load_settings, stop_on_signals
from parker_stream.cli.inputs import load_repairer
from parker_stream.cli.progress import progress_bar
from parker_stream.cli.terminal import print_json, print_table, say, tell
from parker_stream.errors import UsageError
from parker_stream.formats.output.files import output_format
from parker_stream.formats.writing import require_writable
from parker_stream.stream.batch.sweeps import VIOLATION
from parker_stream.stream.kafka.ranges import parse_range
from parker_stream.stream.replay import replay


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, arguments.model)
    first, last = parse_range(arguments.start, arguments.end)
    file, topic = arguments.output_file, arguments.output
    if file and topic:
        raise UsageError("give a topic with --output or a file with -o, not both.")
    if topic and topic.endswith((".jsonl", ".csv")):
        file, topic = topic, None
    if file:
        output_format(file)
        require_writable(file)
    # A backfill often runs beside the daemon, which has the spec's port.
    settings = load_settings(repairer.spec, arguments, output=topic, metrics_port=arguments.metrics_port or 0)
    with progress_bar() as show:
        totals = replay(repairer, settings, stop_on_signals(), first, last, file, show)
    if file != "-":
        _summarise(totals, arguments.json)


def _summarise(totals: Mapping[str, int], as_json: bool) -> None:
    counts = {name: totals.get(name, 0) for name in ("records", "entities", "dead_letters", "cost")}
    if totals.get("oversized"):
        counts["oversized"] = totals["oversized"]
    violations = {name.removeprefix(VIOLATION): totals[name] for name in sorted(totals) if name.startswith(VIOLATION)}
    if not counts["records"]:
        (tell if as_json else say)("The range is empty: there was nothing to replay.")
    if as_json:
        print_json(counts | {"violations": violations})
    elif counts["records"]:
        rows = [[name.replace("_", " "), f"{count:,}"] for name, count in counts.items()]
        rows.append(["violations", f"{sum(violations.values()):,}"])
        print_table(["replayed", "total"], rows + [[f"  {name}", f"{count:,}"] for name, count in violations.items()])
