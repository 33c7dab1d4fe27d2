"""Checking the layouts in `formats`: refusing those that give no time, and warning of those that give a wrong one."""

import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from parker_stream.errors import quote
from parker_stream.spec.tables import SpecTable
from parker_stream.spec.values.times import NUMBER_FORMATS, by_layout

_SAMPLE = datetime(2001, 2, 3, 16, 5, 6, tzinfo=UTC)
_CLOCK_PARTS = {"hour": "%[HIp]", "minute": "%M", "second": "%S"}


def load_formats(table: SpecTable, key: str, kind: str | None) -> tuple[str, ...]:
    """Return the formats under a key, for values of this type. Raises SpecError if one cannot be used."""
    for form in table.texts(key):
        try:
            # %Z depends on the host's zone, and a form without a full date would invent one.
            read = by_layout(_SAMPLE.strftime(form), form)
            is_whole = read.hour == _SAMPLE.hour if kind == "time" else read.date() == _SAMPLE.date()
            fits = is_whole and "%Z" not in form
        except (ValueError, re.error):
            fits = False
        if not fits and form not in NUMBER_FORMATS:
            what, example = ("time of day", "%H.%M") if kind == "time" else ("whole date", "%d/%m/%Y %H:%M")
            raise table.error(
                key,
                f'{quote(form)} is no format of a {what}. Write one like "{example}" '
                f"(%z for an offset), or one of {', '.join(NUMBER_FORMATS)}.",
            )
    return table.texts(key)


def doubts_about(formats: Sequence[str], kind: str, first_year: int | None) -> Iterator[str]:
    """Yield what each format would silently get wrong, with the remedy."""
    for form in formats:
        if form in NUMBER_FORMATS:
            continue
        if "%y" in form and first_year is None and kind != "time":
            yield (
                f"{quote(form)} does not give the century, so 69 is read as 1969 and 68 as 2068. Set first_year to "
                "the earliest year that is meant, as in first_year = 1930"
            )
        read, lost = by_layout(_SAMPLE.strftime(form), form), None
        for part, directives in _CLOCK_PARTS.items():
            if getattr(read, part) != getattr(_SAMPLE, part):
                lost = lost or part
            if lost and kind != "date" and re.search(directives, form):
                yield f"{quote(form)} gets the {lost} wrong. Write a time as %H:%M:%S, or as %I:%M:%S %p"
                break
