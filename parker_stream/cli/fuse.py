import re
import sys
from argparse import Namespace
from io import BytesIO
from pathlib import Path

from parker_stream.cli.inputs import load_repairer, read_classes, record_files, reporting
from parker_stream.errors import UsageError
from parker_stream.formats.files.folders import files_at
from parker_stream.formats.output.files import output_format, repair_all, whole_file, write_entities


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, arguments.model, arguments.overrides)
    format_name = output_format(arguments.output)
    files = record_files(repairer.spec, arguments.files, arguments)
    if arguments.output not in (None, "-") and Path(arguments.output).resolve() in {
        Path(path).resolve() for each in files for path in files_at(each.path)
    }:
        raise UsageError(f"{arguments.output} is also an input. Write to another file.")
    with reporting(arguments) as report, whole_file(arguments.output) as file:
        classes = read_classes(repairer.spec, files, arguments, report)
        on_terminal = file is sys.stdout.buffer and file.isatty()
        target = BytesIO() if on_terminal else file
        write_entities(target, format_name, repairer, repair_all(repairer, classes, arguments.rows), arguments.rows)
        if isinstance(target, BytesIO) and on_terminal:
            # JSON need not escape these controls, but a terminal would obey them.
            controls = re.compile("[\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
            file.write(controls.sub(lambda match: f"\\u{ord(match[0]):04x}", target.getvalue().decode()).encode())
