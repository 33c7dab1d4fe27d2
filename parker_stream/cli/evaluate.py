"""`evaluate`: score the fused entities against a gold standard."""

from argparse import Namespace
from dataclasses import asdict
from typing import Any

from parker_stream.cli.inputs import load_overrides, load_repairer, read_classes, record_files, reporting
from parker_stream.cli.terminal import print_json, print_table, say
from parker_stream.errors import InputError, ParkerError, UsageError
from parker_stream.formats.files.gold import read_gold
from parker_stream.formats.writing import whole_file
from parker_stream.learning.comparison import compare
from parker_stream.learning.html_report import html_report
from parker_stream.learning.mismatches import Mismatch
from parker_stream.learning.scoring import Measures, Score, accuracy_of_the_rest, bands, calibration_error, score
from parker_stream.plain_text import shown

_SET_ASIDE = (0, 10, 20, 50)


def main(arguments: Namespace) -> None:
    comparing = bool(arguments.compare or arguments.html)
    if arguments.exact and comparing:
        raise UsageError("--exact tests one spec, so it does not go with --compare or --html.")
    repairer = load_repairer(arguments.spec, arguments.model)
    overrides = load_overrides(arguments.overrides, repairer)
    files = record_files(repairer.spec, arguments.files, arguments)
    with reporting(arguments) as report:
        gold = read_gold(repairer.spec, arguments.gold, report, arguments.encoding, must_be_whole=arguments.exact)
        classes = read_classes(repairer.spec, files, arguments, report)
        if comparing:
            scores = compare(repairer, classes, gold, overrides)
        else:
            scores = {"this spec": score(repairer, classes, gold, overrides)}
    first = next(iter(scores.values()))
    if arguments.exact:
        _require_exact(first.mismatches, len(gold.entities), arguments.json)
        return
    if not first.entities:
        raise InputError(f"{arguments.gold}: none of its keys occurs in the records. Keys are compared as text.")
    if arguments.html:
        with whole_file(arguments.html) as file:
            file.write(html_report(repairer.spec.name, scores).encode())
    if arguments.json:
        print_json({name: _content(each) for name, each in scores.items()} if comparing else _content(first))
        return
    say(
        f"{first.entities:,} of {len(gold.entities):,} gold entities, "
        f"{first.records:,} records, {first.cells.wrong:,} wrong cells"
    )
    say()
    if comparing:
        rows = [[name, *_numbers(each.cells.measures), *_numbers(each.macro)] for name, each in scores.items()]
        print_table(["configuration", "P", "R", "F1", "macro P", "macro R", "macro F1"], rows)
        rows = [
            [name, *(f"{each.attributes[name].measures.f1:.3f}" for each in scores.values())]
            for name in first.attributes
        ]
        print_table(["F1 by attribute", *scores], rows)
    else:
        named = [*first.attributes.items(), ("all (micro)", first.cells)]
        rows = [
            [name, *_numbers(cells.measures), *(f"{count:,}" for count in asdict(cells).values())]
            for name, cells in named
        ]
        rows.append(["mean (macro)", *_numbers(first.macro), "", "", ""])
        print_table(["attribute", "P", "R", "F1", "changed", "wrong", "correct"], rows)
        say(f"Rule violations left: {first.violations_left}")
    if first.all_verdicts:
        _print_confidence(scores)


def _require_exact(mismatches: list[Mismatch], entities: int, as_json: bool) -> None:
    """List where the entities differ from the gold, and raise ParkerError, for exit status 1, if they do."""
    if as_json:
        print_json({"entities": entities, "mismatches": [each._asdict() for each in mismatches]})
    elif mismatches:
        print_table(["key", "attribute", "gold", "fused"], [_mismatch_row(each) for each in mismatches])
    else:
        say(f"All {entities:,} gold entities exist, and have the gold's values.")
    if mismatches:
        raise ParkerError(f"{len({each.key for each in mismatches}):,} of {entities:,} gold entities differ.")


def _mismatch_row(mismatch: Mismatch) -> list[str]:
    if mismatch.attribute is None:
        return [mismatch.key, "", "", "no such entity"]
    return [mismatch.key, mismatch.attribute, shown(mismatch.gold), shown(mismatch.fused)]


def _print_confidence(scores: dict[str, Score]) -> None:
    say()
    say("Confidence: its calibration error, and the share of right values once the least confident are set aside.")
    say()
    rows = []
    for name, verdicts in ((name, each.all_verdicts) for name, each in scores.items() if each.all_verdicts):
        rest = accuracy_of_the_rest(verdicts)
        rows.append([name, f"{calibration_error(verdicts):.3f}", *(f"{rest[percent]:.1%}" for percent in _SET_ASIDE)])
    print_table(["configuration", "error", *(f"{percent}% aside" for percent in _SET_ASIDE)], rows)


def _numbers(measures: Measures) -> list[str]:
    return [f"{value:.3f}" for value in measures]


def _content(result: Score) -> dict[str, Any]:
    return {
        "entities": result.entities,
        "records": result.records,
        "violations_left": result.violations_left,
        "micro": result.cells.measures._asdict() | asdict(result.cells),
        "macro": result.macro._asdict(),
        "attributes": {name: cells.measures._asdict() | asdict(cells) for name, cells in result.attributes.items()},
        "confidence": {
            "calibration_error": calibration_error(result.all_verdicts),
            "bands": [band._asdict() for band in bands(result.all_verdicts)],
            "accuracy_by_percent_set_aside": accuracy_of_the_rest(result.all_verdicts),
        },
    }
