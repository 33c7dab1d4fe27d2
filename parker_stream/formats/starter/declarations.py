"""An attribute's declaration: the narrowest that reads every value of the sample as what it says.

Each proposal is tried with the reader that `fuse` uses. One that loses, cuts or changes a value gives
way to the next, and the last is a string.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple, TypeVar

from parker_stream.formats.starter.numbers import (
    marked_numbers,
    mixes_marks,
    places_for,
    possible_marks,
    unsettled_by_source,
)
from parker_stream.formats.starter.quoting import listing, toml_list
from parker_stream.formats.starter.sample import Column
from parker_stream.spec.load import parse_spec
from parker_stream.spec.values.attributes import Attribute, Null
from parker_stream.spec.values.domains import Date, DateTime, TimeOfDay
from parker_stream.spec.values.spelling import (
    NULLS,
    TEXT_NULLS,
    TRUTHS,
    UnreadableError,
    as_text,
    fold,
    read_json,
    read_number,
)
from parker_stream.spec.values.times import UNITS, read_moment, read_time_of_day

T = TypeVar("T")
_MOST_LISTED = 12
_DAYS = ("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%Y", "%m.%d.%Y", "%m-%d-%Y")
_CLOCKS = ("", " %H:%M", " %H:%M:%S")
_OPPOSITES = {"t": "f", "f": "t", "y": "n", "n": "y", "on": "off", "off": "on"}
# The reader would take these for times, but not whole: nanoseconds, a date with a suffix or an offset, bare digits.
_NO_EXACT_TIME = re.compile(r"[.,]\d{6}\d*[1-9]|^\d{4}-\d\d-\d\d[^Tt ]|^\d+$")
_TIME_OF_DAY = re.compile(r"\d\d:\d\d(:\d\d(\.\d{1,6})?)?|\d\d?:\d\d(:\d\d)? ?[ap]\.?m\.?", re.IGNORECASE)


class GuessedAttribute(NamedTuple):
    """An attribute's inferred settings as TOML, and the comment that goes beside them in the spec."""

    settings: str
    comment: str = ""
    warns: bool = False  # whether the comment is about a guess or a loss

    @property
    def toml(self) -> str:
        return f"{{ {self.settings} }}" + (f"  # {self.comment}" if self.comment else "")

    def noting(self, comment: str, warns: bool = False) -> "GuessedAttribute":
        """Return a copy with a further comment."""
        return GuessedAttribute(
            self.settings, f"{self.comment}; {comment}" if self.comment else comment, self.warns or warns
        )


class _Proposal(NamedTuple):
    declaration: GuessedAttribute
    meaning: Callable[[Any], object]  # of a raw value: what must be published for it
    keeps_words: bool = False  # whether NA, None and the like are values


_STRING = GuessedAttribute('type = "string"')


def declare(column: Column, mark_of_file: str | None, sources: Column | None) -> GuessedAttribute:
    """Return the narrowest declaration that reads all of a column's values, or else a string that notes the losses.

    `mark_of_file` is the decimal mark that other columns show, and `sources` is the column that names the sources.
    """
    if not column.counts:
        return _STRING.noting("empty in the sample")
    for proposal in _proposals(column, mark_of_file, sources):
        if not _misread(column, proposal):
            return _with_nulls_noted(column, proposal)
    last = _Proposal(_STRING, as_text, keeps_words=True)
    lost = sum(column.counts[text] for text in _misread(column, last))
    return _with_nulls_noted(column, last).noting(f"{lost:,} value(s) are too long and will count as null", warns=True)


def _proposals(column: Column, mark_of_file: str | None, sources: Column | None) -> Iterator[_Proposal]:
    """Yield the declarations that may fit a column, narrowest first."""
    if column.holds_sets:
        declaration = GuessedAttribute('type = "set"', "published as the sorted union of the sources' lists")
        yield _Proposal(declaration, lambda raw: sorted(set(map(as_text, read_json(raw)))), keeps_words=True)
    # Among truth values, numbers or times, NA can only mean that there is none.
    if raws := [raw for text, raw in column.values if fold(text) not in NULLS]:
        yield from _as_boolean(raws)
        yield from _as_number(column, raws, mark_of_file, sources)
        yield from _as_time_of_day(raws)
        yield from _as_time(raws)
    yield from _as_listed(column)
    yield _Proposal(_as_string(column), as_text, keeps_words=True)


def _misread(column: Column, proposal: _Proposal) -> set[str]:
    """Return the texts of the values that a proposal would lose or change."""
    text_of_spec = f'[entity]\nkey = ["key"]\n[attributes]\nvalue = {{ {proposal.declaration.settings} }}'
    [attribute] = parse_spec(text_of_spec).attributes
    misread = set()
    for text, raw in column.values:
        code = attribute.read(raw)
        if _means_null(text, proposal):
            is_right = isinstance(code, Null) and not code.is_violation
        else:
            is_right = not isinstance(code, Null) and _published(attribute, code) == proposal.meaning(raw)
        if not is_right:
            misread.add(text)
    return misread


def _published(attribute: Attribute, code: Any) -> object:
    domain = attribute.domain
    if isinstance(domain, TimeOfDay):
        return code * UNITS[domain.unit]
    return domain.moment(code) if isinstance(domain, Date | DateTime) else domain.value(code)


def _means_null(text: str, proposal: _Proposal) -> bool:
    return text in TEXT_NULLS if proposal.keeps_words else fold(text) in NULLS


def _with_nulls_noted(column: Column, proposal: _Proposal) -> GuessedAttribute:
    declaration = proposal.declaration
    spellings = sorted(text for text in column.counts if text in TEXT_NULLS or fold(text) in NULLS)
    nulls = [text for text in spellings if _means_null(text, proposal)]
    if nulls:
        count = sum(column.counts[text] for text in nulls)
        declaration = declaration.noting(f"{count:,} value(s) spelled {listing(nulls)} count as null")
    if kept := [text for text in spellings if text not in nulls]:
        advice = f"if it means that there is none, add nulls = {toml_list(spellings)}"
        declaration = declaration.noting(f"{listing(kept)} is kept as a value: {advice}")
    return declaration


def _as_boolean(raws: Sequence[Any]) -> Iterator[_Proposal]:
    texts = {as_text(raw) for raw in raws}
    spellings = {fold(text) for text in texts}
    if not spellings <= TRUTHS.keys() or all(spelling[0].isdigit() for spelling in spellings):
        return
    # Without its opposite or a plain word beside it, F may be a sex, ON a province and NO a country.
    lone = any(_OPPOSITES.get(spelling, spelling) not in spellings for spelling in spellings) or texts == {"NO"}
    if not lone or spellings & {"true", "false", "yes"}:
        yield _Proposal(GuessedAttribute('type = "boolean"'), lambda raw: TRUTHS[fold(as_text(raw))])


def _as_number(
    column: Column, raws: Sequence[Any], mark_of_file: str | None, sources: Column | None
) -> Iterator[_Proposal]:
    marks = possible_marks(column)
    if not marks:
        return
    mark = marks[0] if len(marks) == 1 else mark_of_file or "."
    meaning = partial(read_number, decimal_mark=mark)
    numbers = _all_read(meaning, raws)
    places = places_for(numbers) if numbers else None
    if places is None:
        return
    settings = f'type = "decimal", places = {places}' if places else 'type = "integer"'
    marked = marked_numbers(column)
    if marked and (mark == "," or any("," in text for text in marked)):
        settings += f', decimal_mark = "{mark}"'
    declaration = GuessedAttribute(settings)
    if marked and len(marks) > 1:
        reading = f"{listing(marked[:1])} is read as {meaning(marked[0]).normalize():f}"
        if mark_of_file:
            declaration = declaration.noting(f'{reading}, as "{mark}" marks decimals in other columns')
        else:
            other = 'type = "decimal", places = 3' if "," in marked[0] else 'type = "integer"'
            advice = f'if "," marks decimals in this file, write {other}, decimal_mark = ","'
            declaration = declaration.noting(f"ambiguous: {reading}; {advice}", warns=True)
    elif sources and (unsettled := unsettled_by_source(column, sources, mark)):
        source, text = unsettled
        declaration = declaration.noting(
            f"ambiguous: {listing([text])} from {listing([source])} is read as {meaning(text):f}, as other sources "
            f'mark decimals with "{mark}"; if this one does not, give it a decimal_mark under [sources.NAME.read]',
            warns=True,
        )
    yield _Proposal(declaration, meaning)


def _as_time_of_day(raws: Sequence[Any]) -> Iterator[_Proposal]:
    """Propose a time of day if every value has two digits for the hour, or a.m. or p.m.

    Without either, 3:45 may be a duration and 2:10 a score.
    """
    texts = [as_text(raw) for raw in raws]
    if all(map(_TIME_OF_DAY.fullmatch, texts)) and (times := _all_read(read_time_of_day, texts)):
        unit = next(
            unit for unit in ("second", "millisecond", "microsecond") if not any(t % UNITS[unit] for t in times)
        )
        settings = 'type = "time"'
        if unit != "second":
            settings += f', unit = "{unit}"'
        yield _Proposal(GuessedAttribute(settings), read_time_of_day)


def _as_time(raws: Sequence[Any]) -> Iterator[_Proposal]:
    texts = [as_text(raw) for raw in raws]
    if any(_NO_EXACT_TIME.search(text) for text in texts):
        return
    if moments := _all_read(read_moment, texts):
        yield _time_proposal(texts, moments, [])
        return
    fitting = {}
    for form in (day + clock for day in _DAYS for clock in _CLOCKS):
        if moments := _all_read(partial(read_moment, formats=[form]), texts):
            fitting[form] = moments
    if len(fitting) == 1:
        [(form, moments)] = fitting.items()
        yield _time_proposal(texts, moments, [form])
    elif fitting:
        kind = "datetime" if any(":" in text for text in texts) else "date"
        choices = " or ".join(toml_list([form]) for form in fitting)
        comment = f'day and month are ambiguous, so this stays text: write type = "{kind}", formats = {choices}'
        yield _Proposal(_STRING.noting(comment, warns=True), as_text, keeps_words=True)


def _time_proposal(texts: Sequence[str], moments: Sequence[datetime], formats: list[str]) -> _Proposal:
    settings = f", formats = {toml_list(formats)}" if formats else ""
    if not any(":" in text or moment.hour or moment.minute or moment.tzinfo for text, moment in zip(texts, moments)):
        return _Proposal(GuessedAttribute(f'type = "date"{settings}'), partial(read_moment, formats=formats))
    if any(moment.microsecond for moment in moments):
        unit = "microsecond" if any(moment.microsecond % 1_000 for moment in moments) else "millisecond"
        settings += f', unit = "{unit}"'
    declaration = GuessedAttribute(f'type = "datetime"{settings}')
    shifted = any(moment.utcoffset() for moment in moments)
    if shifted:
        declaration = declaration.noting("published as the same instant in UTC; a string would keep the offset")
    if any(moment.tzinfo is None for moment in moments):
        # Beside other offsets, UTC is an unlikely guess.
        declaration = declaration.noting("times without an offset are UTC unless timezone is set", warns=shifted)

    def instant(raw: object) -> datetime:
        moment = read_moment(raw, formats)
        return moment.replace(tzinfo=moment.tzinfo or UTC)

    return _Proposal(declaration, instant)


def _as_listed(column: Column) -> Iterator[_Proposal]:
    values = sorted(text for text in column.counts if text not in TEXT_NULLS)
    if 0 < len(values) <= _MOST_LISTED and sum(column.counts[text] for text in values) >= 5 * len(values):
        declaration = GuessedAttribute(f"values = {toml_list(values)}", "any other value will count as null")
        if len({fold(text) for text in values}) < len(values):
            declaration = declaration.noting("of those that differ only in case or spacing, keep one to merge them")
        yield _Proposal(declaration, as_text, keeps_words=True)


def _as_string(column: Column) -> GuessedAttribute:
    """Declare a string. Where a few values keep the column from being numbers or dates, the comment names them."""
    if mixes_marks(column):
        advice = 'write type = "decimal", with a decimal_mark for each source under [sources.NAME.read]'
        return _STRING.noting(f'numbers with both "." and "," for decimals, so this stays text: {advice}', warns=True)
    texts = [text for text in column.counts if fold(text) not in NULLS]
    undated = [text for text in texts if text.isdigit() or _all_read(read_moment, [text]) is None]
    if 0 < 2 * len(undated) < len(texts):
        advice = "write its type, and in formats every spelling but ISO 8601"
        return _STRING.noting(f"dates or times but for {listing(undated)}, so this stays text: {advice}", warns=True)
    words = [text for text in texts if _all_read(partial(read_number, decimal_mark=","), [text]) is None]
    if 0 < 2 * len(words) < len(texts):
        return _STRING.noting(f"numbers but for {listing(words)}, which a numeric type would count as null", warns=True)
    return _STRING


def _all_read(read: Callable[[Any], T], raws: Sequence[Any]) -> list[T] | None:
    try:
        return [read(raw) for raw in raws]
    except UnreadableError:
        return None
