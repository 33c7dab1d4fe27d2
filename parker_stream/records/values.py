"""What records' raw values come to: codes, failed rules and reliability.

It works on a batch a column at a time, because that keeps the loops over records inside the
interpreter's C code. Where every attribute lists its values, whole rows recur, and are remembered.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import compress, count, repeat
from operator import contains, not_
from typing import Any, NamedTuple

from parker_stream.memo import Cache
from parker_stream.records.columns import Codes
from parker_stream.records.fields import Row
from parker_stream.records.record import pick
from parker_stream.spec.rules.failures import EditTests
from parker_stream.spec.spec import Spec
from parker_stream.spec.values.attributes import Null
from parker_stream.spec.values.domains import Code

_REMEMBERED_CELLS = 100_000
_MISS_COSTS = 8  # in rows read. So memory is tried on few rows where it seldom helps.
_FREE_MISSES = 5_000
_Reading = tuple[tuple[Code, ...], int, tuple[str, ...]]


class Readings(NamedTuple):
    values: Sequence[tuple[Code, ...]]
    reliabilities: Sequence[int]
    violations: list[tuple[str, ...]]
    nulls: list[tuple[int, int, Null]]  # row, attribute and why its value counts as null
    columns: Sequence[Sequence[Code]] = ()  # `values` by attribute, if they were read that way


class ValueReader:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        width = len(spec.attributes)
        # Attributes that read alike share a cache: one flight's arrival time is another's departure.
        caches: dict[object, Codes] = {}
        self._codes = [
            caches.setdefault((each.domain, each.nulls, *each.aliases.items()), Codes(each, max(500, 400_000 // width)))
            for each in spec.attributes
        ]
        self._tests = [EditTests(rule.edits, spec.attributes) for rule in spec.rules]
        self._reliability: list[int] = [(width + 1 - suspect) ** spec.reliability for suspect in range(width + 1)]
        self.rows_recur = all(each.domain.listed for each in spec.attributes)
        self._known: Cache[Row, _Reading] = Cache(_REMEMBERED_CELLS // width)
        self._credit = _FREE_MISSES * _MISS_COSTS

    def of_columns(self, raws: Sequence[Sequence[Any]]) -> Readings:
        spec = self._spec
        nulls: list[tuple[int, int, Null]] = []
        columns = [codes.column(raw, at, nulls) for at, (codes, raw) in enumerate(zip(self._codes, raws))]
        values = list(zip(*columns))
        reliabilities = [1] * len(values)
        if spec.reliability:
            reliabilities = list(map(self._reliability.__getitem__, map(tuple.count, values, repeat(None))))
        violations: list[tuple[str, ...]] = [()] * len(values)
        suspects: dict[int, frozenset[int]] = {}
        for rule, tests in zip(spec.rules, self._tests):
            for row in tests.failing_rows(columns):
                violations[row] += (rule.name,)
                suspects[row] = suspects[row] | rule.attributes if row in suspects else rule.attributes
        for row, named in suspects.items():
            unnamed_nulls = sum(code is None and at not in named for at, code in enumerate(values[row]))
            reliabilities[row] = self._reliability[len(named) + unnamed_nulls]
        for row, at, null in nulls:
            if null.is_violation:
                violations[row] += (f"domain:{spec.attribute_names[at]}",)
        return Readings(values, reliabilities, violations, nulls, columns)

    def of_rows(self, raws: Sequence[Row]) -> Readings:
        """`of_columns`, for at least one row."""
        self._credit = min(self._credit + len(raws), _FREE_MISSES * _MISS_COSTS)
        known: list[Any] = []
        if self.rows_recur and self._credit > 0:
            with suppress(TypeError):  # a list or an object cannot be a dict's key
                known = list(map(self._known.get, raws))
        if not known:
            return self.of_columns(list(zip(*raws)))
        nulls = [] if all(known) else self._read_unknown(raws, known)
        values, reliabilities, violations = zip(*known)
        return Readings(values, reliabilities, list(violations), nulls)

    def _read_unknown(self, raws: Sequence[Row], known: list[_Reading]) -> list[tuple[int, int, Null]]:
        rows = list(compress(count(), map(not_, known)))
        self._credit -= len(rows) * _MISS_COSTS
        fresh = self.of_columns(list(zip(*pick(raws, rows))))
        for row, reading in zip(rows, zip(fresh.values, fresh.reliabilities, fresh.violations)):
            known[row] = reading
            # Codes keep only what is short, is no null to report, and reads like all that it equals.
            if all(map(contains, self._codes, raws[row])):
                self._known.remember(raws[row], reading)
        return [(rows[row], at, null) for row, at, null in fresh.nulls]
