"""Dates and times as people type them. A spelling with two readings is refused, never guessed."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo

import msgspec

from parker_stream.spec.values.spelling import UnreadableError, as_text, read_number

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
NAIVE_EPOCH, EPOCH_DAY = EPOCH.replace(tzinfo=None), EPOCH.toordinal()
MICROSECOND = timedelta(microseconds=1)
UNITS = {
    "microsecond": 1,
    "millisecond": 1_000,
    "second": 1_000_000,
    "minute": 60_000_000,
    "hour": 3_600_000_000,
    "day": 86_400_000_000,
}
FIRST_MICROSECOND = (datetime.min.replace(tzinfo=UTC) - EPOCH) // MICROSECOND
LAST_MICROSECOND = (datetime.max.replace(tzinfo=UTC) - EPOCH) // MICROSECOND
EPOCH_FORMATS = {f"epoch_{unit}s": micros * 1000 for unit, micros in UNITS.items()} | {"epoch_nanoseconds": 1}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_FIRST_DAYS = (EPOCH.date(), _SPREADSHEET_EPOCH.date(), datetime(1900, 1, 1).date())  # the last is strptime's
NUMBER_FORMATS = (*EPOCH_FORMATS, "spreadsheet_days")

iso_text: Callable[[date], str] = msgspec.to_builtins
"""Spells a date, or a time with its offset, as `isoformat` does but with Z for UTC. It takes a fifth as long."""

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d|\d{8}(T|$)", re.ASCII)
_CLOCK = re.compile(
    r"(?:[\s,t]|\sat\s)+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:(z|utc|gmt)?\s*(?:([+-])(\d\d?)(?::?(\d\d))?)?)$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")


def read_moment(raw: object, formats: Sequence[str] = (), first_year: int | None = None) -> datetime:
    """Read a date or time; the result is naive when the text gives no offset.

    With `formats`, only those and ISO 8601 are accepted: a mixed column must not be half guessed. A year of two
    digits is one of the hundred from `first_year`.
    """
    if type(raw) is str and not formats and raw[4:5] == "-" == raw[7:8]:
        try:
            return datetime.fromisoformat(raw)
        except ValueError:
            pass
    text = as_text(raw)
    if len(text) <= 80:
        if moment := _by_one_of(text, formats, first_year):
            return moment
        try:
            if _ISO.match(text):
                return _iso_or_free_form(text)
            if not formats:
                return _free_form(text)
        except UnreadableError:
            raise
        except (ValueError, OverflowError):
            pass
    raise UnreadableError("not a date or time that exists, in a known spelling; describe it in formats")


def read_time_of_day(raw: object, formats: Sequence[str] = ()) -> int:
    """Read a time of day as microseconds since midnight. Among `formats`, a unit counts from midnight."""
    text = as_text(raw)
    formatted = _by_one_of(text, formats) if len(text) <= 80 else None
    if not formatted and text.replace(".", "", 1).isdigit():
        raise UnreadableError(
            'ambiguous: a bare number; give its unit since midnight, as in formats = ["epoch_microseconds"], '
            'or its layout, as in ["%H%M"]'
        )
    try:
        moment = formatted or _free_form(f"1970-01-01 {text[:80]}")
    except ValueError:
        moment = None
    if moment is None or moment.date() not in _FIRST_DAYS:
        raise UnreadableError("not a time of day from 00:00 to 23:59:59, in a known spelling; describe it in formats")
    if moment.utcoffset():
        raise UnreadableError("a time of day with an offset, which needs a date to be placed")
    return ((moment.hour * 60 + moment.minute) * 60 + moment.second) * 1_000_000 + moment.microsecond


def to_microseconds(moment: datetime, zone: tzinfo = UTC, repeated_hour: str | None = None) -> int:
    """Return the microseconds since 1970 in UTC. A naive moment is a local time in `zone`."""
    if moment.tzinfo is None:
        earlier, later = moment.replace(tzinfo=zone), moment.replace(tzinfo=zone, fold=1)
        shift = (earlier.utcoffset() or timedelta()) - (later.utcoffset() or timedelta())
        if shift < timedelta():
            raise UnreadableError(f"a local time that {zone} skips; check timezone")
        if shift and repeated_hour is None:
            raise UnreadableError(
                f'ambiguous: a local time that occurs twice in {zone}; set repeated_hour = "earlier" or "later"'
                ", or send an offset in place of timezone"
            )
        moment = later if repeated_hour == "later" else earlier
    return (moment - EPOCH) // MICROSECOND


def within_calendar(microseconds: int) -> int:
    """Return the nearest instant in the years 1 to 9999 in UTC, which is what outputs and their readers can hold.

    9999-12-31 23:59:59 in New York means "for ever", and its offset must not push it off the calendar.
    """
    if microseconds > LAST_MICROSECOND:
        return LAST_MICROSECOND
    return microseconds if microseconds > FIRST_MICROSECOND else FIRST_MICROSECOND


def _by_one_of(text: str, formats: Sequence[str], first_year: int | None = None) -> datetime | None:
    readings = {moment for form in formats if (moment := _by_format(text, form, first_year))}
    if len(readings) > 1:
        raise UnreadableError("ambiguous: several of its formats fit; keep one of them in formats")
    return readings.pop() if readings else None


def _by_format(text: str, form: str, first_year: int | None) -> datetime | None:
    try:
        if form in EPOCH_FORMATS:
            return EPOCH + MICROSECOND * int(read_number(text, ".") * EPOCH_FORMATS[form] / 1000)
        if form == "spreadsheet_days":
            return _SPREADSHEET_EPOCH + timedelta(seconds=round(read_number(text, ".") * 86_400))
        moment = by_layout(text, form)
        if first_year is not None and "%y" in form:
            return moment.replace(year=first_year + (moment.year - first_year) % 100)
        return moment
    except (ValueError, ArithmeticError):
        return None


def by_layout(text: str, form: str) -> datetime:
    """Read a time as `strptime` does, but heed the parts that it would pass over: AM or PM beside %H, and a final Z."""
    moment = datetime.strptime(text, form)
    if "%p" in form and "%H" in form and 1 <= moment.hour <= 12:
        moment = datetime.strptime(text, form.replace("%H", "%I"))
    if moment.tzinfo is None and form.endswith(("Z", "UTC", "GMT")):
        return moment.replace(tzinfo=UTC)
    return moment


def _iso_or_free_form(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text[:10] if text[10:] == "Z" else text)  # XML and Debezium give a day a zone
    except ValueError:
        return _free_form(text)


def _free_form(text: str) -> datetime:
    text = " ".join(text.lower().split())
    if re.fullmatch(r"[+-]?\d+(\.\d+)?", text):
        raise UnreadableError(
            'ambiguous: a bare number; give its unit, as in formats = ["epoch_seconds"], ["epoch_milliseconds"], '
            '["epoch_microseconds"] or ["spreadsheet_days"]'
        )
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    clock = _CLOCK.search(text)
    day = _calendar_day(text[: clock.start()] if clock else text)
    if clock is None:
        return day
    hour, minute, second, fraction, half, named_utc, sign, offset_hours, offset_minutes = clock.groups()
    if half and not 1 <= int(hour) <= 12:
        raise ValueError(text)
    hours = int(hour) % 12 + (12 if half == "p" else 0) if half else int(hour)
    moment = day.replace(
        hour=hours, minute=int(minute), second=int(second or 0), microsecond=int((fraction or "").ljust(6, "0")[:6])
    )
    if sign:
        return datetime.fromisoformat(f"{moment.isoformat()}{sign}{offset_hours:0>2}:{offset_minutes or '00'}")
    return moment.replace(tzinfo=UTC) if named_utc else moment


def _calendar_day(text: str) -> datetime:
    first, second, third = re.split(r"[\s,./-]+", _ORDINAL.sub("", text).strip(" ."))
    if len(first) == 4 and first.isdigit():
        return datetime(int(first), _MONTHS.get(second) or int(second), int(third))
    if len(third) == 2 and third.isdigit():
        raise UnreadableError('ambiguous: a two-digit year; set formats, as in ["%d/%m/%y"]')
    if len(third) != 4:
        raise ValueError(text)
    if first in _MONTHS:
        return datetime(int(third), _MONTHS[first], int(second))
    if second in _MONTHS:
        return datetime(int(third), _MONTHS[second], int(first))
    month, day = sorted((int(first), int(second)))
    if 0 < month < day <= 12:
        raise UnreadableError(
            'ambiguous: day and month could be swapped; set formats = ["%d/%m/%Y"] or ["%m/%d/%Y"], '
            "and list there every other spelling but ISO 8601"
        )
    return datetime(int(third), month, day)
