"""Patterns of sums: up to four columns that add up to another, exactly or but for rounding."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from math import comb

from parker_stream.spec.values.domains import Date, DateTime, Number
from parker_stream.suggesting.majorities import Column, rows_where
from parker_stream.suggesting.patterns import FEWEST_ROWS, Pattern, evidence_of
from parker_stream.suggesting.sum_search import Amounts, Terms, possible_sums

_LEAST_HELD = 0.7
_LEAST_GAIN_OF_ROUNDING = 0.01
_MOST_LIFT = 0.5
_FEWEST_NONZERO = 5
_ROWS_TO_SCREEN = 40
_MOST_TESTED = 300


def can_add_up(column: Column) -> bool:
    return isinstance(column.attribute.domain, Number | Date | DateTime)


def sums(columns: Sequence[Column]) -> list[Pattern]:
    """Return the sums that most rows obey, the shortest first. Of two that differ by a term, the better is kept."""
    table = _SumTable(columns)
    plausible = (terms for terms in sorted(possible_sums(table.amounts), key=_by_length) if table.is_plausible(terms))
    found = {terms: pattern for terms in islice(plausible, _MOST_TESTED) if (pattern := table.pattern(terms))}

    def rank(terms: Terms) -> tuple[float, int]:
        return found[terms].broken_share, len(terms)

    kept = [
        terms for terms in found if not any(_overlap(terms, other) and rank(other) < rank(terms) for other in found)
    ]
    return [found[terms] for terms in sorted(kept, key=lambda terms: (len(terms), rank(terms)))]


def _by_length(terms: Terms) -> tuple[int, Terms]:
    return len(terms), terms


def _overlap(first: Terms, second: Terms) -> bool:
    """Tell whether all the columns of one sum are in the other."""
    return dict(first).keys() < dict(second).keys() or dict(second).keys() < dict(first).keys()


class _SumTable:
    """Tests sums on some columns.

    `amounts` has each column's values, counted in the finest decimal place of them all.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = columns
        self._own_places = [getattr(each.attribute.domain, "places", 0) for each in columns]
        self._places = max(self._own_places, default=0)
        self._units = [10 ** (self._places - each) for each in self._own_places]
        self.amounts: list[Amounts] = [
            [None if code is None else code * unit for code in column.codes]
            for column, unit in zip(columns, self._units)
        ]

    def is_plausible(self, terms: Terms) -> bool:
        """Tell whether a sum holds in at least half of the first rows, and so is worth a full test."""
        known = [abs(each) for each in self._errors(terms, _ROWS_TO_SCREEN) if each is not None]
        slack = self._rounding(terms)
        return 2 * sum(each <= slack for each in known) >= len(known)

    def pattern(self, terms: Terms) -> Pattern | None:
        """Test a sum on all rows, and return it if it holds often enough, and not by chance."""
        errors = list(self._errors(terms))
        tested, slack = rows_where(each is not None for each in errors), self._rounding(terms)
        size, broken, inexact = tested.bit_count(), _beyond(errors, slack), _beyond(errors, 0)
        if inexact.bit_count() - broken.bit_count() <= _LEAST_GAIN_OF_ROUNDING * size:
            broken, slack = inexact, 0
        # Each term must matter: zeros add up in any combination.
        for position, _ in terms:
            nonzero = tested & rows_where(map(bool, self.amounts[position]))
            if (nonzero & ~broken).bit_count() < max(_FEWEST_NONZERO, _LEAST_HELD * nonzero.bit_count()):
                return None
        if size < FEWEST_ROWS or size - broken.bit_count() < _LEAST_HELD * size:
            return None
        comparisons = comb(len(self._columns), len(terms)) * 2 ** (len(terms) - 1)
        evidence = evidence_of(broken.bit_count(), size, self._chance_of_break(terms, slack), _MOST_LIFT, comparisons)
        return Pattern(*self._name_and_rule(terms, slack), tested, broken, evidence) if evidence else None

    def _rounding(self, terms: Terms) -> int:
        """Return how far rounding can put a sum off: half a last place for each decimal."""
        return int(sum(self._units[position] for position, _ in terms if self._own_places[position]) // 2)

    def _errors(self, terms: Terms, rows: int | None = None) -> Iterator[int | None]:
        """Yield by how much each row misses the sum, or None for a row that lacks a term."""
        signs = [sign for _, sign in terms]
        for row in zip(*(self.amounts[position][:rows] for position, _ in terms)):
            yield None if None in row else sum([sign * amount for sign, amount in zip(signs, row)])

    def _chance_of_break(self, terms: Terms, slack: int) -> float:
        """Return how often the sum breaks when each term is taken from another row."""
        known = [[sign * each for each in self.amounts[position] if each is not None] for position, sign in terms]
        errors = [sum(row) for row in zip(*(amounts[shift:] for shift, amounts in enumerate(known)))]
        return sum(abs(each) > slack for each in errors) / (len(errors) + 1)

    def _name_and_rule(self, terms: Terms, slack: int) -> tuple[str, str]:
        # The total is the column that is alone on its side, or else the last one.
        signs = [sign for _, sign in terms]
        last, its_sign = next((term for term in reversed(terms) if signs.count(term[1]) == 1), terms[-1])
        added = [self._columns[position] for position, sign in terms if sign != its_sign]
        taken = [self._columns[position] for position, sign in terms if sign == its_sign and position != last]
        total = self._columns[last]
        left = " + ".join(each.spelled for each in added) + "".join(f" - {each.spelled}" for each in taken)
        name = f"{added[0].name}_equals_{total.name}" if len(terms) == 2 and added else f"{total.name}_adds_up"
        if not slack:
            return name, f"{left.strip()} == {total.spelled}"
        amount = format(Decimal(slack).scaleb(-self._places).normalize(), "f")
        return name, f"{left} >= {total.spelled} - {amount} and {left} <= {total.spelled} + {amount}".strip()


def _beyond(errors: Sequence[int | None], slack: int) -> int:
    return rows_where(each is not None and abs(each) > slack for each in errors)
