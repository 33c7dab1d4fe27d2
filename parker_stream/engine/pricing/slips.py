"""The slips of the hand that turn one date or time into another."""

from contextlib import suppress
from datetime import datetime

from parker_stream.spec.values.domains import Date, DateTime
from parker_stream.spec.values.times import UNITS, to_microseconds, within_calendar

_WIDTHS = {"year": 4, "month": 2, "day": 2, "hour": 2, "minute": 2, "second": 2}


def slips(domain: Date | DateTime, code: int) -> frozenset[int]:
    """Return the codes that are one slip away: day and month swapped, a.m. for p.m., or one digit mistyped.

    People type local times, so a slip is made in the attribute's own time zone.
    """
    typed = domain.moment(code)
    unit = "day"
    if isinstance(domain, DateTime):
        unit = domain.unit
        with suppress(OverflowError):  # an end of the calendar that has no local spelling was typed in UTC
            typed = typed.astimezone(domain.zone)
    changes = [{"month": typed.day, "day": typed.month}]
    if unit != "day":
        changes.append({"hour": (typed.hour + 12) % 24})
    for part, width in _WIDTHS.items():
        number = getattr(typed, part)
        for place in (10**power for power in range(width)):
            changes += [{part: number + (digit - number // place % 10) * place} for digit in range(10)]
        if part == unit:
            break
    found = set()
    for change in changes:
        try:
            slipped: datetime = typed.replace(**change)  # type: ignore[arg-type]
            found.add(within_calendar(to_microseconds(slipped)) // UNITS[unit])
        except (ValueError, OverflowError):
            continue
    return frozenset(found - {code})
