"""The first rows of a file as columns, with a warning for each part that no spec could read."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import chain, islice
from typing import Any

from parker_stream import limits
from parker_stream.errors import RecordError
from parker_stream.formats.avro.values import plain_value
from parker_stream.formats.files.opening import Objects, open_content
from parker_stream.formats.messages import connect, debezium
from parker_stream.formats.messages.json_values import list_of_records
from parker_stream.formats.starter.headers import looks_like_data
from parker_stream.formats.starter.quoting import listing
from parker_stream.formats.tables.table import Table, table_chunks
from parker_stream.formats.tables.totals import Totals
from parker_stream.spec.spec import FileLayout
from parker_stream.spec.values.spelling import TEXT_NULLS, TRUTHS, UnreadableError, as_text, fold_name, read_json

SAMPLE_ROWS = 20_000
DELETED = "__deleted"
_FLATTENED_FIELDS = {DELETED, "__op", "__lsn", "__source_lsn", "__ts_ms", "__source_ts_ms"}
_RESERVED = ("_repair", "_per_source")
_MOST_FIELDS = 5_000  # objects that use data as field names would otherwise give a column for each row
_MOST_PAGES, _RECORDS_IN_A_PAGE = 200, 10
_SEVERAL = object()  # a list or an object, where an attribute needs one value

_fold_name = lru_cache(maxsize=_MOST_FIELDS)(fold_name)


@dataclass(eq=False)
class Column:
    """One named column of a sample, with a raw value for each row."""

    name: str
    raws: list[Any]  # as the file gives them: the number 1.25 and the text "1.250" are not read alike

    @cached_property
    def texts(self) -> list[str]:
        return ["" if raw is None else as_text(raw) for raw in self.raws]

    @cached_property
    def counts(self) -> Counter[str]:
        """The number of cells that have each text. Empty cells are not counted."""
        return Counter(text for text in self.texts if text)

    @cached_property
    def holds_sets(self) -> bool:
        texts = self.counts.keys() - TEXT_NULLS
        return bool(texts) and all(map(_is_json_set, texts))

    @cached_property
    def values(self) -> list[tuple[str, Any]]:
        """The different values that are not empty, each as its text and as it was given."""
        distinct = {(text, type(raw)): raw for text, raw in zip(self.texts, self.raws) if text}
        return [(text, raw) for (text, _), raw in distinct.items()]


@dataclass
class FileSample:
    """The first rows of a file as columns, with what was noticed about the file while reading them."""

    columns: list[Column] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_whole_file: bool = True
    is_change_log: bool = False  # of Debezium's events, whose deletions are not among the rows
    flags_deletions: bool = False  # in the field DELETED
    layout: FileLayout = field(default_factory=FileLayout)


def read_sample(path: str, encoding: str | None, warn: Callable[[str], None]) -> FileSample:
    """Read the first rows of a file. If it lacks a header or wraps its records, the sample's `layout` says so."""
    sample = FileSample()
    refused: list[str] = []
    with open_content(path, (), encoding, warn) as content:
        if isinstance(content, Table):
            named = _table_columns(content, sample, refused)
        else:
            named = _object_columns(_unwrapped(content[1], sample), sample, refused)
    if refused:
        sample.warnings.append(f"{len(refused):,} row(s) cannot be read and will be refused. The first {refused[0]}.")
    if any(name.strip() in _FLATTENED_FIELDS for name, _ in named):
        named = _without_change_fields(named, sample)
    _add_columns(named, sample)
    return sample


def _table_columns(table: Table, sample: FileSample, refused: list[str]) -> list[tuple[str, list[Any]]]:
    columns: list[list[Any]] = [[] for _ in table.header]
    totals = Totals(key=[0], identity=[])  # the roles are not known yet
    if columns:
        for chunk in table_chunks(table, range(len(columns)), totals, "line", sample.warnings.append):
            refused += [f"is on line {place} and {cause}" for place, cause in chunk.unreadable]
            for column, cells in zip(columns, zip(*chunk.rows)):
                column += cells
            if len(columns[0]) > SAMPLE_ROWS:
                sample.is_whole_file = False
                break
    names = table.header
    if looks_like_data(names, columns):
        names = [f"column_{number}" for number in range(1, len(columns) + 1)]
        columns = [[cell, *column] for cell, column in zip(table.header, columns)]
        sample.layout = FileLayout(columns=tuple(names))
        sample.warnings.append(
            "The first row looks like data, not a header, so the columns are numbered. Name them in [files] and "
            "throughout; if it is a header, remove columns from [files]."
        )
    return [(name, column[:SAMPLE_ROWS]) for name, column in zip(names, columns)]


def _unwrapped(objects: Objects, sample: FileSample) -> Objects:
    """Return the records within the file's objects, if those are pages of an export that each hold a list of them."""
    first = list(islice(objects, _MOST_PAGES + 1))
    pages = [content for _, content in first if isinstance(content, dict) and not connect.is_wrapped(content)]
    lists = [list_of_records(page) for page in pages]
    if not first or len(first) > _MOST_PAGES or len(pages) < len(first) or len({path for path, _ in lists}) > 1:
        return chain(first, objects)
    records = [record for _, some in lists for record in some]
    # Several objects may also be records that each have a few lines of their own.
    if not records or (len(pages) > 1 and len(records) < _RECORDS_IN_A_PAGE * len(pages)):
        return iter(first)
    sample.layout = FileLayout(records=lists[0][0])
    sample.warnings.append(f"The records are taken from the list under {listing([lists[0][0]])}.")
    return enumerate(records, start=1)


def _object_columns(objects: Objects, sample: FileSample, refused: list[str]) -> list[tuple[str, list[Any]]]:
    rows = []
    spellings: dict[tuple[str, str], str] = {}
    for count, (_, content) in enumerate(islice(objects, SAMPLE_ROWS + 1)):
        if count == SAMPLE_ROWS:
            sample.is_whole_file = False
            break
        try:
            if isinstance(content, RecordError):
                raise content
            row = connect.without_wrapper(content)
        except RecordError as error:
            refused.append(str(error))
            continue
        if row is not None and debezium.is_event(row):
            sample.is_change_log = True
            row = row.get("after")
        if isinstance(row, dict):
            rows.append(dict(_flatten(row, "", spellings)))
    names = list(dict.fromkeys(name for row in rows for name in row))
    if len(names) > _MOST_FIELDS:
        sample.warnings.append(f"{len(names) - _MOST_FIELDS:,} field(s) after the first {_MOST_FIELDS:,} are left out.")
    return [(name, [row.get(name) for row in rows]) for name in names[:_MOST_FIELDS]]


def _are_members(value: object) -> bool:
    return (
        isinstance(value, list)
        and len(value) <= limits.SET_MEMBERS
        and all(type(item) in (str, int) and as_text(item) and as_text(item) not in TEXT_NULLS for item in value)
    )


def _is_json_set(text: str) -> bool:
    try:
        return text.startswith("[") and _are_members(read_json(text))
    except UnreadableError:
        return False


def _flatten(
    record: Mapping[str, Any], prefix: str, spellings: dict[tuple[str, str], str]
) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        # `Email` in one record and `email` in the next are one field to the reader.
        usual = spellings.setdefault((prefix, _fold_name(name)), name)
        path = prefix + (name if usual in record else usual)
        if _are_members(value):
            yield path, value
        elif isinstance(value, dict | list):
            yield path, _SEVERAL
            if isinstance(value, dict):
                yield from _flatten(value, f"{path}.", spellings)
        else:
            yield path, value if value is None or isinstance(value, str | int) else plain_value(value)


def _without_change_fields(named: list[tuple[str, list[Any]]], sample: FileSample) -> list[tuple[str, list[Any]]]:
    """Return the columns without Debezium's own fields or the deleted rows, and note that this is a change log.

    The columns of a deleted row hold placeholders.
    """
    flags = next((raws for name, raws in named if name.strip() == DELETED), [])
    sample.is_change_log, sample.flags_deletions = True, bool(flags)
    deleted = {row for row, flag in enumerate(flags) if TRUTHS.get(str(flag).strip().lower())}
    return [
        (name, [raw for row, raw in enumerate(raws) if row not in deleted])
        for name, raws in named
        if not name.strip().startswith("__")
    ]


def _add_columns(named: list[tuple[str, list[Any]]], sample: FileSample) -> None:
    uses = Counter(name.strip() for name, _ in named)
    parents = {name.rpartition(".")[0] for name in uses}
    left_out: dict[str, list[str]] = {}
    for position, (written, given) in enumerate(named, start=1):
        # A set reads a list as it reads the same JSON in text.
        only_lists = all(raw is None or type(raw) is list or debezium.is_unavailable(raw) for raw in given)
        raws = [None if debezium.is_unavailable(raw) else raw for raw in given]
        raws = [(json.dumps(raw) if only_lists else _SEVERAL) if type(raw) is list else raw for raw in raws]
        name, several = written.strip(), raws.count(_SEVERAL)
        column = Column(name, [None if raw is _SEVERAL else raw for raw in raws])
        if name.split(".")[0] in _RESERVED or name.startswith("_repair_"):
            left_out.setdefault("they describe an earlier repair", []).append(name)
        elif not name:
            if column.counts:
                left_out.setdefault("they have no name; give each one", []).append(f"column {position}")
        elif uses[name] > 1:
            left_out.setdefault("they share a name; rename them", []).append(name)
        elif several and not column.counts:
            if name not in parents:  # an object's fields are columns of their own
                left_out.setdefault("a set holds only texts and whole numbers", []).append(name)
        else:
            sample.columns.append(column)
            if several:
                sample.warnings.append(f"{several:,} list(s) or object(s) in {listing([name])} will count as null.")
    for cause, names in left_out.items():
        sample.warnings.append(f"{len(names):,} column(s) are left out, as {cause}: {listing(names)}.")
