"""`learn`: make a model from the records of files or topics."""

from argparse import Namespace
from collections.abc import Iterator

from parker_stream.cli.inputs import (
    load_links,
    load_overrides,
    load_repairer,
    placed,
    read_classes,
    record_files,
    reporting,
)
from parker_stream.cli.progress import with_progress
from parker_stream.cli.terminal import print_table, say, tell
from parker_stream.engine.pricing.model import Model
from parker_stream.errors import InputError, UsageError
from parker_stream.formats.files.gold import read_gold
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather
from parker_stream.formats.writing import whole_file
from parker_stream.learning.fitting import learn_model
from parker_stream.learning.model_files import model_text
from parker_stream.records.history import Class, History
from parker_stream.records.reader import RecordReader
from parker_stream.spec.spec import Spec


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, None)
    overrides = load_overrides(arguments.overrides, repairer)
    spec = repairer.spec
    if (arguments.labels or arguments.overrides) and arguments.no_trust:
        raise UsageError("labels calibrate trust, which --no-trust turns off. Give one of them.")
    files = record_files(spec, arguments.files, arguments) if arguments.files or arguments.sources else []
    if not (files or arguments.topics or arguments.bootstrap_servers or "stream" in spec.content):
        raise UsageError("give the files to learn from, or a topic with --input.")
    with reporting(arguments) as report, whole_file(arguments.output) as file:
        labels = read_gold(spec, arguments.labels, report, arguments.encoding) if arguments.labels else None
        classes = read_classes(spec, files, arguments, report) if files else _from_topic(spec, arguments, report)
        model = learn_model(spec, with_progress(classes, "entities studied"), not arguments.no_trust, labels, overrides)
        if not model.records:
            raise InputError("there are no records to learn from.")
        file.write(model_text(model))
    if arguments.output != "-":
        _describe(spec, model, arguments)


def _from_topic(spec: Spec, arguments: Namespace, report: Report) -> Iterator[Class]:
    from parker_stream.cli.connection import load_settings
    from parker_stream.stream.tools.linked_deployment import LinkedDeployment
    from parker_stream.stream.tools.topic_reader import topic_records

    refused: list[int] = []
    reader, settings, links = RecordReader(spec), load_settings(spec, arguments), load_links(spec, arguments, report)
    if spec.has_links and not arguments.links:
        links = LinkedDeployment(spec, settings).links()
    batches = topic_records(reader, settings, refused)
    classes = gather(with_progress(batches, "records read", len), History(reader), arguments.memory << 20)
    if sum(refused):
        tell(f"warning: {sum(refused):,} message(s) were left out; the daemon would dead-letter them.")
    return placed(spec, classes, links, arguments, report)


def _describe(spec: Spec, model: Model, arguments: Namespace) -> None:
    trust = model.trust
    say(f"Learned from {model.records:,} record(s) and wrote {arguments.output}.")
    if trust.sources:
        say("Sources by weight, most trusted first. The last row is for any other.")
        say()
        columns = [
            [
                f"{source} {weight}"
                for weight, source in sorted(
                    ((trust.weight(source, name), source) for source in trust.sources), key=lambda pair: -pair[0]
                )
            ]
            for name in spec.attribute_names
        ]
        rows = [[str(rank), *row] for rank, row in enumerate(zip(*columns), 1)]
        rows.append(["rare", *(str(trust.weight("", name)) for name in spec.attribute_names)])
        print_table(["rank", *spec.attribute_names], rows)
    elif not arguments.no_trust:
        reason = "the records show no source to be better than another" if spec.source else "the spec names no source"
        say(f"No trust was learned: {reason}.")
    for block in trust.copiers:
        say(f"Suspected of copying each other: {', '.join(block)}")
    if model.costs:
        say(f"Costs were calibrated for: {', '.join(model.costs)}")
    if model.confidence:
        say(f"Confidence is now a probability for: {', '.join(model.confidence)}")
