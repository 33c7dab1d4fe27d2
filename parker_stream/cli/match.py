"""`match`: group the records whose values are equal, and update the links."""

import gc
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import asdict

from parker_stream.cli.inputs import load_and_warn, read_named, record_files, reporting
from parker_stream.cli.link_book import LinkBook, erases, link_book, store
from parker_stream.cli.terminal import print_json, print_table, say, warn
from parker_stream.errors import InputError, SpecError, StopError, UsageError
from parker_stream.linking.matching import Matcher, RuleResult
from parker_stream.linking.stable_keys import relink, require_plausible
from parker_stream.records.record import LiveRecord
from parker_stream.spec.spec import Spec
from parker_stream.spec.stream_settings import DURATION_FORMS, duration_of


def main(arguments: Namespace) -> None:
    spec = load_and_warn(arguments.spec)
    if not spec.matching:
        raise SpecError('match: the spec does not say what must be equal. Add [match] with on = [["email"]], say.')
    has_files = bool(arguments.files or arguments.sources)
    if arguments.links and not has_files:
        raise UsageError("--links goes with files. Without them, the links are those of the deployment.")
    if has_files and not (arguments.links or arguments.bootstrap_servers or arguments.app_id):
        raise UsageError("say where the links go: to a file with --links, or to a deployment with --app-id.")
    if arguments.every is None:
        _match(spec, arguments)
        return
    if has_files or (seconds := duration_of(arguments.every)) is None:
        raise UsageError(f"--every takes no files, and {DURATION_FORMS}")
    while True:
        started = time.monotonic()
        try:
            _match(spec, arguments)
        except (InputError, StopError) as error:  # an outage, or a deployment that is still empty, may pass
            warn(str(error))
        gc.collect()
        time.sleep(max(0, started + seconds - time.monotonic()))


def _match(spec: Spec, arguments: Namespace) -> None:
    assert spec.matching
    matcher = Matcher(spec.matching, spec.attribute_names)
    book = link_book(spec, arguments)
    members: dict[bytes, bytes] = {}
    for records in _records(spec, book, members, arguments):
        matcher.add(records)
    groups, results = matcher.groups(), matcher.results
    del matcher  # it holds a value of every record, and the links need that memory
    current = book.links()
    if not arguments.force:
        require_plausible(groups, current, spec.retired_sources)
    if not arguments.json:
        say(f"{sum(map(len, groups)):,} record(s) make {len(groups):,} entities.")
        _print(results)
    changes = relink(groups, current, members, spec.retired_sources, erases(spec, arguments))
    summary = store(book, changes, current, members, arguments)
    if arguments.json:
        print_json(
            {"records": sum(map(len, groups)), "entities": len(groups), "rules": list(map(asdict, results)), **summary}
        )
    print(end="", flush=True)


def _records(
    spec: Spec, book: LinkBook, members: dict[bytes, bytes], arguments: Namespace
) -> Iterator[Iterable[LiveRecord]]:
    """Yield the records of the files or else of the deployment, and put the keys that they have now in `members`."""
    if not (arguments.files or arguments.sources):
        from parker_stream.stream.tools.linked_deployment import LinkedDeployment

        assert isinstance(book, LinkedDeployment)
        yield from book.records(members)
        return
    members |= book.members()
    with reporting(arguments) as report:
        for name, records in read_named(spec, record_files(spec, arguments.files, arguments), arguments, report):
            if records[0].own_key:
                members.setdefault(name, records[0].own_key)
            yield records


def _print(results: list[RuleResult]) -> None:
    rows = [
        [
            " + ".join(each.attributes),
            *(f"{count:,}" for count in (each.joined, each.over_shared, each.skipped_values, each.skipped_chains)),
            ", ".join(each.examples),
        ]
        for each in results
    ]
    print_table(["rule", "joined", "over-shared values", "values skipped", "chains skipped", "for example"], rows)
