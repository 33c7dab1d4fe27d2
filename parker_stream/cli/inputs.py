"""What several commands load from their arguments: the engine, and records from files or state."""

import gc
import getpass
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from parker_stream.cli.progress import with_progress
from parker_stream.cli.terminal import tell, warn
from parker_stream.engine.repair import Repairer
from parker_stream.engine.standing_overrides import require_allowed
from parker_stream.errors import InputError, ModelError, RecordError, SpecError, UsageError, quote
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather, gather_placed
from parker_stream.formats.links import decode_link, read_links, require_links, slot_key
from parker_stream.formats.overrides import OverrideFile
from parker_stream.formats.writing import whole_file
from parker_stream.learning.model_files import load_model
from parker_stream.records.history import Class, History
from parker_stream.records.links import Links, Slot
from parker_stream.records.overrides import Overrides, require_overrides
from parker_stream.records.reader import RecordReader, class_key
from parker_stream.spec.load import load_spec
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.spelling import tidy


def load_and_warn(spec_path: str) -> Spec:
    """Load a spec, and log what it says that was hardly meant."""
    spec = load_spec(spec_path)
    for warning in spec.warnings:
        warn(f"{spec_path}: {warning}")
    return spec


def load_repairer(spec_path: str, model_path: str | None) -> Repairer:
    """Load a spec and a model, and return their engine. An error names the file that is at fault."""
    spec, model = load_and_warn(spec_path), load_model(model_path) if model_path else None
    try:
        return Repairer(spec, model)
    except SpecError as error:
        raise SpecError(f"{spec_path}: {error}") from None
    except ModelError as error:
        raise ModelError(f"{model_path}: {error}") from None


def load_overrides(path: str | None, repairer: Repairer) -> Overrides:
    """Read the file of `--overrides`, if one was given, and warn of each override that has no effect."""
    if not path:
        return Overrides()
    if not os.path.exists(path):
        raise UsageError(f"{path}: there is no such file of overrides.")
    require_overrides(repairer.spec)
    file = OverrideFile(repairer.spec, Path(path))
    file.refresh()
    for override in file.overrides:
        of_entity = file.overrides.of(override.key)
        if not repairer.stands(override, of_entity):
            try:
                require_allowed(repairer.voting, [override], of_entity)
            except InputError as error:
                holder = quote((override.record or override.key).decode())
                tell(f"warning: {path}: an override of {holder} has no effect: {error}")
    return file.overrides


def class_keys(spec: Spec, words: Sequence[str]) -> list[bytes]:
    """Return the keys of one or more entities, given a word for each of their key fields."""
    parts, size = [tidy(part.encode(errors="replace").decode()) for part in words], len(spec.key)
    if len(parts) % size:
        raise UsageError(f"the key has {size} fields, so give a value for each: {', '.join(map(quote, spec.key))}.")
    return [class_key(parts[at : at + size]) for at in range(0, len(parts), size)]


def record_name(spec: Spec, word: str) -> bytes:
    """Return the name of the record that a word such as `crm:C1` means."""
    try:
        return decode_link(spec, slot_key(Slot(tidy(word.encode(errors="replace").decode()).encode(), False)), None)[
            0
        ].name
    except RecordError:
        raise UsageError(f"{quote(word)} names no record. Give its source and its id, as in crm:C1.") from None


def user_name() -> str | None:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return None


def load_links(spec: Spec, arguments: Namespace, report: Report) -> Links:
    """Read the file of `--links`, if one was given."""
    if not arguments.links:
        return Links()
    require_links(spec)
    return read_links(spec, arguments.links, report, arguments.encoding)


@contextmanager
def reporting(arguments: Namespace) -> Iterator[Report]:
    """Yield a report on the files that are read, and print it at the end, even after an error."""
    gc.disable()  # reading makes millions of objects and no cycles
    problems = getattr(arguments, "problems", None)
    with ExitStack() as stack:
        log = stack.enter_context(whole_file(problems, keep_on_error=True)) if problems else None
        report = Report(log)
        try:
            yield report
        finally:
            for line in report.lines():
                tell(f"warning: {line}")


def record_files(spec: Spec, paths: Sequence[str], arguments: Namespace) -> list[RecordFile]:
    """Return the files to read: the plain ones, then those of `--source`."""
    if arguments.sources and not spec.source:
        raise UsageError('--source: the entity has no source field. Add source = "source" to [entity].')
    return named_files(paths, arguments)


def named_files(paths: Sequence[str], arguments: Namespace) -> list[RecordFile]:
    if not paths and not arguments.sources:
        raise UsageError("give the files to read, each as FILE or as --source NAME=FILE.")
    return [*map(RecordFile, paths), *(RecordFile(path, tidy(name)) for name, path in arguments.sources)]


def read_classes(
    spec: Spec, files: Sequence[RecordFile], arguments: Namespace, report: Report, to_explain: bool = False
) -> Iterator[Class]:
    """Read the files and enforce `--strict`, then return their classes in the order of the keys.

    With `to_explain`, records keep their raw values and have their event times.
    """
    links = load_links(spec, arguments, report)
    return placed(spec, read_named(spec, files, arguments, report, to_explain), links, arguments, report)


def placed(spec: Spec, named: Iterator[Class], links: Links, arguments: Namespace, report: Report) -> Iterator[Class]:
    """Return the classes that links make of records that come under their names.

    Without links, those are the classes.
    """
    if not spec.has_links:
        return named
    classes = gather_placed(links.place(spec, named), History(RecordReader(spec)), arguments.memory << 20)
    report.notes += links.warnings()
    return classes


def read_named(
    spec: Spec, files: Sequence[RecordFile], arguments: Namespace, report: Report, to_explain: bool = False
) -> Iterator[Class]:
    """Read the files as `read_classes` does, but under links leave each record in a class of its own name."""
    reader = FileReader(spec, report, arguments.encoding, shows_event_times=to_explain)
    batches = with_progress(reader.records(files, with_raws=to_explain), "records read", len)
    classes = gather(batches, reader.history, arguments.memory << 20)
    report.history = reader.history
    enforce_strict(arguments, report)
    collect_rarely()
    return classes


def collect_rarely() -> None:
    """Turn the garbage collector back on, at a low rate. What has been read stays to the end, as do the caches."""
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()


def enforce_strict(arguments: Namespace, report: Report) -> None:
    if arguments.strict and (report.refused or report.unreadable):
        raise InputError(
            f"--strict: {report.refused:,} row(s) were refused and {report.unreadable:,} value(s) unreadable."
        )


def require_one_source(arguments: Namespace) -> None:
    if arguments.links and arguments.state_dir:
        raise UsageError("--links goes with --data. A daemon's state has its own links.")
    if bool(arguments.data or arguments.sources) == bool(arguments.state_dir):
        raise UsageError("say where the records are, with either --data FILE or --state-dir DIR.")
