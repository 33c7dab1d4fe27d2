"""What several commands load from their arguments: the engine, and records from files or state."""

import gc
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from parker_stream.cli.terminal import tell, warn
from parker_stream.engine.overriding import require_allowed
from parker_stream.engine.repair import Repairer
from parker_stream.errors import InputError, ModelError, SpecError, UsageError, quote
from parker_stream.formats.files.reader import FileReader, RecordFile
from parker_stream.formats.files.report import Report
from parker_stream.formats.files.spill import gather
from parker_stream.formats.output.files import whole_file
from parker_stream.formats.output.overrides import OverrideFile
from parker_stream.learn.model_files import load_model
from parker_stream.records.history import Class
from parker_stream.records.overrides import require_overrides
from parker_stream.records.reader import class_key
from parker_stream.spec.load import load_spec
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.spelling import tidy


def load_and_warn(spec_path: str) -> Spec:
    """Load a spec, and log what it says that was hardly meant."""
    spec = load_spec(spec_path)
    for warning in spec.warnings:
        warn(f"{spec_path}: {warning}")
    return spec


def load_repairer(spec_path: str, model_path: str | None, overrides_path: str | None = None) -> Repairer:
    spec, model = load_and_warn(spec_path), load_model(model_path) if model_path else None
    try:
        repairer = Repairer(spec, model)
    except SpecError as error:
        raise SpecError(f"{spec_path}: {error}") from None
    except ModelError as error:
        raise ModelError(f"{model_path}: {error}") from None
    if overrides_path:
        load_overrides(overrides_path, repairer)
    return repairer


def load_overrides(path: str, *repairers: Repairer) -> None:
    if not os.path.exists(path):
        raise UsageError(f"{path}: there is no such file of overrides.")
    for repairer in repairers:
        require_overrides(repairer.spec)
        OverrideFile(repairer.spec, Path(path), repairer.overrides).refresh()
        for override in (each for each in repairer.overrides if not repairer.stands(each)):
            try:
                require_allowed(repairer.voting, [override], repairer.overrides.of(override.key))
            except InputError as error:
                tell(f"warning: {path}: an override of {quote(override.key.decode())} has no effect: {error}")


def class_keys(spec: Spec, words: Sequence[str]) -> list[bytes]:
    """From a value for each key field, for one entity or several."""
    parts, size = [tidy(part.encode(errors="replace").decode()) for part in words], len(spec.key)
    if len(parts) % size:
        raise UsageError(f"the key has {size} fields, so give a value for each: {', '.join(map(quote, spec.key))}.")
    return [class_key(parts[at : at + size]) for at in range(0, len(parts), size)]


@contextmanager
def reporting(arguments: Namespace) -> Iterator[Report]:
    """A report on the files read, which is printed at the end, even after an error."""
    gc.disable()  # reading makes millions of objects and no cycles
    with ExitStack() as stack:
        log = stack.enter_context(whole_file(arguments.problems, keep_on_error=True)) if arguments.problems else None
        report = Report(log)
        try:
            yield report
        finally:
            for line in report.lines():
                tell(f"warning: {line}")


def record_files(spec: Spec, paths: Sequence[str], arguments: Namespace) -> list[RecordFile]:
    """The plain files, then those of `--source`."""
    if arguments.sources and not spec.source:
        raise UsageError('--source: the entity has no source field. Add source = "source" to [entity].')
    return named_files(paths, arguments)


def named_files(paths: Sequence[str], arguments: Namespace) -> list[RecordFile]:
    if not paths and not arguments.sources:
        raise UsageError("give the files to read, each as FILE or as --source NAME=FILE.")
    return [*map(RecordFile, paths), *(RecordFile(path, tidy(name)) for name, path in arguments.sources)]


def read_classes(
    spec: Spec, files: Sequence[RecordFile], arguments: Namespace, report: Report, with_raws: bool = False
) -> Iterator[Class]:
    """The files are read, and `--strict` is enforced, before this returns."""
    reader = FileReader(spec, report, arguments.encoding)
    classes = gather(reader.records(files, with_raws), reader.history, arguments.memory << 20)
    report.history = reader.history
    enforce_strict(arguments, report)
    collect_rarely()
    return classes


def collect_rarely() -> None:
    """What has been read stays to the end, and so does most of what a repair leaves: it is in the caches."""
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()


def enforce_strict(arguments: Namespace, report: Report) -> None:
    if arguments.strict and (report.refused or report.unreadable):
        raise InputError(
            f"--strict: {report.refused:,} row(s) were refused and {report.unreadable:,} value(s) unreadable."
        )


def require_one_source(arguments: Namespace) -> None:
    if bool(arguments.data or arguments.sources) == bool(arguments.state_dir):
        raise UsageError("say where the records are, with either --data FILE or --state-dir DIR.")
