"""`init`: a starter spec inferred from a sample of a file."""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from parker_stream import limits
from parker_stream.errors import InputError, RecordError
from parker_stream.formats import debezium
from parker_stream.formats.avro_values import plain_value
from parker_stream.formats.files import open_content
from parker_stream.formats.tabular import Table
from parker_stream.spec.spelling import NULLS, TRUTHS, UnreadableError, as_text, fold, read_number
from parker_stream.spec.times import read_moment

Columns = dict[str, list[str]]
_SAMPLE_ROWS = 20_000
_MOST_PADDED = 6
_MOST_LISTED = 12
_KEY_WORDS = {"id", "key", "code", "number", "no", "nr", "sku", "isbn", "ean", "gtin", "uuid", "ref"}
_SOURCE_WORDS = {
    "source",
    "src",
    "provider",
    "origin",
    "vendor",
    "supplier",
    "site",
    "registry",
    "feed",
    "system",
    "shop",
    "store",
    "listing",
}
_VERSION_WORDS = {"version", "updated", "modified", "revision"}
_DAY_FIRST = ("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y")


def starter_spec(path: str, encoding: str | None, warn: Callable[[str], None]) -> str:
    columns = _sample(path, encoding, warn)
    if len(columns) < 2 or not any(map(any, columns.values())):
        raise InputError(f"{path}: needs a header and rows, with a key column and at least one more.")
    key = _likely_key(columns)
    source = _likely_source(columns, key)
    record_id = _likely_record_id(columns, key, source)
    attributes = [name for name in columns if name not in (*key, source, record_id)]
    version = next((name for name in attributes if _words(name) & _VERSION_WORDS and _is_version(columns[name])), None)
    if version and len(attributes) > 1:
        attributes.remove(version)
    lines = [
        "# A starter spec. Everything here is inferred from a sample: check the key first.",
        "[entity]",
        f"name = {_text(Path(path).name.split('.')[0].strip(' -') or 'entity')}",
        f"key = [{', '.join(map(_text, key))}]  # records with the same key describe one entity",
        _role("source", source, "who made the claim; its newer record replaces its older one"),
        _role("record_id", record_id, "tells apart one source's records for one key"),
        _role("version", version, "an integer or a time; the highest wins"),
        "",
        "[attributes]",
        *(f"{_toml_key(name)} = {_declaration(columns[name])}" for name in attributes[: limits.ATTRIBUTES]),
        "",
        "[forbid]  # what must never be true of an entity",
        "# example = \"status == 'closed' and stock > 0\"",
        "",
        "[require]  # what must always be true",
        '# example = "start <= end"',
        "",
        "[repair]",
        "reliability = 0  # majority voting; try 4 to trust records less for nulls and failed rules",
    ]
    return "\n".join(lines) + "\n"


def _sample(path: str, encoding: str | None, warn: Callable[[str], None]) -> Columns:
    with open_content(path, (), encoding, warn) as content:
        if isinstance(content, Table):
            rows = islice(chain.from_iterable(rows for rows, _ in content.pieces), _SAMPLE_ROWS)
            records = [dict(zip(content.header, row)) for row in rows if any(str(cell).strip() for cell in row)]
        else:
            objects = (each for _, each in islice(content[1], _SAMPLE_ROWS) if not isinstance(each, RecordError))
            records = [dict(_flatten(_row_of(each), "")) for each in objects]
    names = dict.fromkeys(name for record in records for name in record)
    usable = [name for name in names if name.strip() and name.strip() not in ("_repair", "_per_source")]
    return {name.strip(): [_cell(record.get(name)) for record in records] for name in usable[: limits.ATTRIBUTES]}


def _row_of(content: dict[str, Any]) -> Mapping[str, Any]:
    record = debezium.without_wrapper(content) or {}
    after = record.get("after") if debezium.is_event(record) else record
    return after if isinstance(after, dict) else {}


def _flatten(record: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            yield prefix + name, value


def _cell(value: Any) -> str:
    value = value if value is None or isinstance(value, str | int) else plain_value(value)
    return "" if value is None else as_text(value)


def _words(name: str) -> set[str]:
    return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def _likely_key(columns: Columns) -> list[str]:
    """A full column whose values repeat, but not too much; two if one leaves a source many records."""
    names = list(columns)
    rows = len(columns[names[0]])

    def merit(name: str) -> tuple[float, int]:
        distinct = len(set(columns[name]))
        full = sum(map(bool, columns[name])) >= 0.95 * rows
        points = 4 * full + 2 * bool(_words(name) & _KEY_WORDS) + 3 * (1 < distinct < rows) + (distinct**2 >= rows)
        return points - 3 * bool(_words(name) & _SOURCE_WORDS), -names.index(name)

    key = [max(names, key=merit)]
    source = _likely_source(columns, key)
    if source and len(columns) > 3:
        alone = len(set(zip(columns[key[0]], columns[source])))
        for name in names[: names.index(source)]:
            together = len(set(zip(columns[key[0]], columns[source], columns[name])))
            if (name not in key and all(columns[name]) and together > 1.5 * alone) or _is_constant_date(
                name, columns, key
            ):
                return sorted([*key, name], key=names.index)
    return key


def _is_constant_date(name: str, columns: Columns, key: list[str]) -> bool:
    """A file sorted by day shows few days in its sample, though the day is part of the key."""
    names, days = list(columns), set(columns[name])
    leads = names.index(name) < names.index(key[0])
    return leads and "" not in days and 100 * len(days) <= len(columns[name]) and _all_read(read_moment, days)


def _likely_source(columns: Columns, key: Sequence[str]) -> str | None:
    named = [name for name in columns if name not in key and _words(name) & _SOURCE_WORDS]
    return named[0] if named and len(columns) > len(key) + 1 else None


def _likely_record_id(columns: Columns, key: Sequence[str], source: str | None) -> str | None:
    """Only if a source has several records for one key, which would otherwise replace each other."""
    if source is None or len(columns) <= len(key) + 2:
        return None
    identity = [columns[name] for name in (*key, source)]
    rows = len(columns[source])
    if len(set(zip(*identity))) == rows:
        return None
    others = [name for name in columns if name not in (*key, source) and not _words(name) & _VERSION_WORDS]
    return next(
        (name for name in others[:1] if all(columns[name]) and len(set(zip(*identity, columns[name]))) == rows), None
    )


def _is_version(column: list[str]) -> bool:
    values = set(column)
    return all(column) and (all(value.isdecimal() for value in values) or _all_read(read_moment, values))


def _all_read(read: Callable[[str], object], values: set[str]) -> bool:
    try:
        return all(read(value) is not None for value in values)
    except UnreadableError:
        return False


def _declaration(column: list[str]) -> str:
    counts = Counter(value for value in column if value and fold(value) not in NULLS)
    values = set(counts)
    if not values:
        return '{ type = "string" }  # empty in the sample'
    if all(fold(value) in TRUTHS for value in values) and not all(value[0].isdigit() for value in values):
        return '{ type = "boolean" }'
    if not any(re.match(r"0\d|\+|\d{19}", value) for value in values) and (number := _number(values)):
        return number
    if moment := _moment(values):
        return moment
    spellings = {fold(value): value for value, _ in reversed(counts.most_common())}
    if len(spellings) <= _MOST_LISTED and counts.total() >= 5 * len(spellings):
        listed = ", ".join(map(_text, sorted(spellings.values())))
        return f"{{ values = [{listed}] }}  # any other value will count as null"
    return '{ type = "string" }'


def _number(values: set[str]) -> str | None:
    """The column as a whole can settle a decimal mark that one value leaves open."""
    commas = any(re.search(r",(\d{1,2}|\d{4,})$|\.\d{3},|^-?0,", value) for value in values)
    points = any(re.search(r"\.(\d{1,2}|\d{4,})$|,\d{3}[.,]|^-?0\.", value) for value in values)
    mark = "," if commas and not points else "."
    if not _all_read(lambda value: read_number(value, mark), values):
        return None
    numbers = [read_number(value, mark) for value in values]
    places = max(max(0, -int(number.normalize().as_tuple().exponent)) for number in numbers)
    # Beside 9.50 there will one day be 9.99. But 4.0 is how some exports write an integer, and others pad with zeros.
    written = max(-int(number.as_tuple().exponent) for number in numbers)
    largest = max(map(abs, numbers))
    if 1 < written <= _MOST_PADDED and largest * 10**written < 2**63:
        places = max(places, written)
    if places > 18 or largest * 10**places >= 2**63:
        return None
    open_question = any("," in value for value in values) and not commas and not points
    setting = f', decimal_mark = "{mark}"' if commas or (points and any("," in value for value in values)) else ""
    declaration = (
        f'{{ type = "decimal", places = {places}{setting} }}' if places else f'{{ type = "integer"{setting} }}'
    )
    return declaration + ('  # if "," marks decimals here, make this a decimal with decimal_mark = ","' * open_question)


def _moment(values: set[str]) -> str | None:
    timed = any(":" in value for value in values)
    kind = "datetime" if timed else "date"
    if _all_read(read_moment, values):
        return f'{{ type = "{kind}" }}' + "  # times without an offset are UTC unless timezone is set" * timed
    swapped = tuple(form.replace("%d", "%_").replace("%m", "%d").replace("%_", "%m") for form in _DAY_FIRST)
    forms = [form + clock for form in _DAY_FIRST + swapped for clock in (("", " %H:%M", " %H:%M:%S"))]
    fitting = [form for form in forms if _all_read(partial(read_moment, formats=[form]), values)]
    if len(fitting) == 1:
        return f'{{ type = "{kind}", formats = ["{fitting[0]}"] }}'
    if fitting:
        choices = " or ".join(f'["{form}"]' for form in fitting)
        return f'{{ type = "{kind}" }}  # day and month are ambiguous: add formats = {choices}'
    return None


def _role(role: str, name: str | None, meaning: str) -> str:
    return f"{role} = {_text(name)}  # {meaning}" if name else f'# {role} = "column"  # {meaning}'


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _text(name)


def _text(value: str) -> str:
    """A TOML string that is also safe on a terminal."""
    return "".join(c if c.isprintable() else f"\\U{ord(c):08X}" for c in json.dumps(value, ensure_ascii=False))
