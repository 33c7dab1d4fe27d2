"""What records' raw values come to: codes, failed rules and reliability."""

from collections.abc import Sequence
from typing import Any, TypeAlias

from parker_stream.memo import Cache
from parker_stream.records.columns import Codes
from parker_stream.records.fields import Row
from parker_stream.records.record import Record
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Null
from parker_stream.spec.values.domains import Code

Nulls: TypeAlias = list[tuple[int, int, Null]]
"""Values that count as null: each with its row, its attribute and the cause."""

_CACHED_CODES = 400_000


class ValueReader:
    """Reads records' raw values as codes, tests them against the rules, and works out each record's reliability."""

    def __init__(self, spec: Spec, shortcuts: bool = True) -> None:
        self._spec = spec
        width = len(spec.attributes)
        capacity = max(500, _CACHED_CODES // width)
        self._codes = [Codes(each, capacity, shortcuts) for each in spec.attributes]
        self._codes_by_source = [
            {
                name: Codes(source.read[at], capacity, shortcuts)
                for name, source in spec.sources.items()
                if at in source.read
            }
            for at in range(width)
        ]
        self._reads_by_source = any(self._codes_by_source)
        self._tests = [EditTests(rule.edits, spec.variables) for rule in spec.rules]
        self._expected = [EditTests(rule.edits, spec.variables) for rule in spec.expectations]
        self._reliability = [spec.reliability_of(suspect) for suspect in range(width + 1)]
        # Where every attribute lists its values, whole rows recur.
        rows_recur = all(each.domain.listed for each in spec.attributes) and not self._reads_by_source
        self._known: Cache[Row | None, Any] | None = Cache(_CACHED_CODES // 4 // width) if rows_recur else None

    def read(self, records: Sequence[Record]) -> Nulls:
        """Set each record's `values`, `violations`, `reliability` and `spellings` from its `raw`.

        Returns the values that count as null. Raw values past the spec's attributes are ignored. Many records at once
        are quicker.
        """
        if self._known is None:
            return self._read_columns(records)
        unknown = []
        for row, record in enumerate(records):
            try:
                record.values, record.reliability, record.violations = self._known[record.raw]
            except (KeyError, TypeError):  # a list or an object cannot be a dict's key
                unknown.append(row)
        fresh = [records[row] for row in unknown]
        nulls = self._read_columns(fresh)
        with_nulls = {at for at, _, _ in nulls}
        for at, record in enumerate(fresh):
            if at not in with_nulls and all(codes.is_cached(raw) for codes, raw in zip(self._codes, record.raw or ())):
                self._known.remember(record.raw, (record.values, record.reliability, record.violations))
        return [(unknown[at], attribute, null) for at, attribute, null in nulls]

    def _read_columns(self, records: Sequence[Record]) -> Nulls:
        if not records:
            return []
        spec = self._spec
        nulls: Nulls = []
        columns = self._columns(records, nulls)
        for record, values in zip(records, zip(*columns)):
            record.values, record.violations = values, ()
        if spec.reliability:
            for record in records:
                record.reliability = self._reliability[record.values.count(None)]
        if spec.normalized_attributes:
            for record in records:
                record.spellings = self._spellings(record, record.values)
        variables: Sequence[Sequence[Code]] = columns
        if spec.questions:
            variables = list(zip(*map(spec.with_answers, zip(*columns))))
        suspects: dict[int, frozenset[int]] = {}
        for rule, tests in zip(spec.rules, self._tests):
            for row in tests.failing_rows(variables):
                records[row].violations += (rule.name,)
                suspects[row] = suspects.get(row, frozenset()) | rule.attributes
        for row, named in suspects.items():
            unnamed_nulls = sum(column[row] is None for at, column in enumerate(columns) if at not in named)
            records[row].reliability = self._reliability[len(named) + unnamed_nulls]
        for rule, tests in zip(spec.expectations, self._expected):
            for row in tests.failing_rows(variables):
                records[row].violations += (rule.name,)
        for row, at, null in nulls:
            if null.is_violation:
                records[row].violations += (f"domain:{spec.attribute_names[at]}",)
        return nulls

    def _columns(self, records: Sequence[Record], nulls: Nulls) -> Sequence[Sequence[Code]]:
        """Return the codes of each attribute. Those that count as null are None, and are added to `nulls`."""
        if len(records) == 1 and not self._reads_by_source:  # this takes a sixth off `apply` of one record
            codes = list(map(Codes.one, self._codes, records[0].raw or ()))
            if Null not in map(type, codes):
                return list(zip(codes))
        raws = zip(*[record.raw or () for record in records])
        return [self._column(records, at, raw, nulls) for at, raw in zip(range(len(self._codes)), raws)]

    def _column(self, records: Sequence[Record], at: int, raws: Sequence[Any], nulls: Nulls) -> Sequence[Code]:
        if not (own_codes := self._codes_by_source[at]):
            return self._codes[at].column(raws, at, nulls)
        rows_by_source: dict[str, list[int]] = {}
        for row, record in enumerate(records):
            rows_by_source.setdefault(record.source, []).append(row)
        column: list[Code] = [None] * len(records)
        for source, rows in rows_by_source.items():
            found: Nulls = []
            codes = own_codes.get(source, self._codes[at]).column([raws[row] for row in rows], at, found)
            for row, code in zip(rows, codes):
                column[row] = code
            nulls += [(rows[row], at, null) for row, _, null in found]
        return column

    def _spellings(self, record: Record, values: Sequence[Code]) -> tuple[str, ...]:
        spec, raw = self._spec, record.raw or ()
        return tuple(
            [
                "" if values[at] is None else spec.attribute_of(record.source, at).spelling(raw[at])
                for at in spec.normalized_attributes
            ]
        )
