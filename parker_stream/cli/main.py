"""The entry point: parse the arguments, run the command, and turn errors into exit codes."""

import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from parker_stream.cli.arguments import parser
from parker_stream.cli.terminal import start_logging, tell
from parker_stream.errors import ParkerError


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and return its exit code."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        return 130


def _run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    root = parser()
    arguments, extra = root.parse_known_args(argv)
    # argparse gives an optional list of files or keys nothing once a flag has come before it.
    listed = getattr(arguments, {"override": "key", "link": "targets"}.get(arguments.command, "files"), None)
    if extra and listed is not None and not any(each.startswith("-") and each != "-" for each in extra):
        listed += extra
    elif extra:
        getattr(arguments, "refuse", root.error)(f"unrecognized arguments: {' '.join(map(ascii, extra))}")
    if arguments.command is None:
        root.print_help()
        return 2
    log_format = getattr(arguments, "log_format", "text")
    start_logging(log_format, getattr(arguments, "log_level", "info"))
    try:
        # Imported on demand, so that a command on files never loads Kafka.
        import_module(f"parker_stream.cli.{arguments.command.replace('-', '_')}").main(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ParkerError, OSError) as error:
        if log_format == "json":
            logging.getLogger("parker").error("%s", error)
        else:
            tell(f"error: {error}")
        return error.exit_code if isinstance(error, ParkerError) else 1
    return 0
