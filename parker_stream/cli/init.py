"""`init`: write a starter spec for sample files."""

import shlex
from argparse import Namespace
from pathlib import Path

from parker_stream.cli.inputs import named_files
from parker_stream.cli.terminal import tell, warn
from parker_stream.errors import UsageError
from parker_stream.formats.starter import starter_spec
from parker_stream.formats.writing import whole_file


def main(arguments: Namespace) -> None:
    if arguments.output and Path(arguments.output).is_file():
        raise UsageError(f"{arguments.output} exists. Remove it, or choose another name.")
    text = starter_spec(named_files(arguments.files, arguments), arguments.encoding, warn)
    with whole_file(arguments.output) as file:
        file.write(text.encode())
    if arguments.output:
        tell(f"Wrote {arguments.output}. Add your rules, then: parker-stream check {arguments.output}")
    sources = [f"--source={name}={path}" for name, path in arguments.sources]
    words = ["parker-stream", "suggest", arguments.output or "SPEC", *arguments.files, *sources]
    words += ["--encoding", arguments.encoding] if arguments.encoding else []
    tell(f"To see which rules the records suggest: {shlex.join(words)}")
