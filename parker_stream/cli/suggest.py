"""`suggest`: print rules that the records mostly obey, to paste into the spec."""

from argparse import Namespace
from pathlib import Path

from parker_stream.cli.inputs import load_repairer, read_classes, record_files, reporting
from parker_stream.cli.terminal import print_json, say, tell
from parker_stream.errors import SpecError, UsageError
from parker_stream.formats.starter.suggested import advice_lines, with_suggestions
from parker_stream.formats.writing import whole_file
from parker_stream.spec.load import parse_spec, spec_text
from parker_stream.suggesting.suggestions import suggest_rules

_JSON_FIELDS = ("name", "rule", "table", "holds", "breaks")


def main(arguments: Namespace) -> None:
    spec = load_repairer(arguments.spec, None).spec
    files = record_files(spec, arguments.files, arguments)
    if arguments.new_spec and Path(arguments.new_spec).is_file():
        raise UsageError(f"{arguments.new_spec} exists. Remove it, or choose another name.")
    with reporting(arguments) as report:
        advice = suggest_rules(spec, read_classes(spec, files, arguments, report))
    if arguments.json:
        print_json([{name: getattr(each, name) for name in _JSON_FIELDS} for each in advice.suggestions])
        for note in advice.notes:
            tell(note)
    else:
        for line in advice_lines(spec, advice):
            say(line)
    if arguments.new_spec:
        text = with_suggestions(spec_text(arguments.spec), advice.suggestions)
        try:
            parse_spec(text, spec.folder)
        except SpecError as error:  # such as if the spec has its rules in an inline table
            raise UsageError(f"--new-spec: paste the rules by hand, as the copy would not load: {error}") from None
        with whole_file(arguments.new_spec) as file:
            file.write(text.encode())
