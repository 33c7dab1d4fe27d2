"""`fuse`: fuse the records of files."""

import re
import sys
from argparse import Namespace
from io import BytesIO
from pathlib import Path

from parker_stream.cli.inputs import load_overrides, load_repairer, read_classes, record_files, reporting
from parker_stream.cli.progress import with_progress
from parker_stream.engine.fused import fuse_classes
from parker_stream.errors import UsageError
from parker_stream.formats.files.folders import files_at
from parker_stream.formats.output.files import output_format, write_entities
from parker_stream.formats.writing import whole_file


def main(arguments: Namespace) -> None:
    repairer = load_repairer(arguments.spec, arguments.model)
    overrides = load_overrides(arguments.overrides, repairer)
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
        fused = with_progress(fuse_classes(repairer, classes, overrides), "entities fused")
        write_entities(target, format_name, repairer.spec, fused, arguments.rows)
        if isinstance(target, BytesIO) and on_terminal:
            # JSON need not escape these controls, but a terminal would obey them.
            controls = re.compile("[\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
            file.write(controls.sub(lambda match: f"\\u{ord(match[0]):04x}", target.getvalue().decode()).encode())
