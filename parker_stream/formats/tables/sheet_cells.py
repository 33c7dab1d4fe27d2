"""A workbook's cell as a raw value.

A number or a date is stored one way and shown another. Where the spec wants text, as in a key, the
cell is read as it is shown, so that it meets the same text in a CSV: 00042, not 42.
"""

import re
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Any

from parker_stream.spec.values.spelling import unreadable

NO_RESULT = "a formula with no stored result; open the workbook in a spreadsheet program and save it"
_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
# Quoted text, an escaped character, a spacer or filler, a colour or locale, or one character.
_FORMAT_TOKEN = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|.', re.DOTALL)


def stored_value(cell: Any) -> Any:
    """Return a cell's value as it is stored. An empty cell gives empty text, and an error an unreadable value."""
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        name = f"the error {value}" if value in _ERRORS else "an error"
        return unreadable(f"{name} in the workbook; mend its formula, or clear the cell")
    if isinstance(value, str):
        return _unescaped(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value).total_seconds()), 60)
        sign = "-" if value < timedelta() else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, date | time) else value


def shown_value(cell: Any, column_has_times: bool) -> Any:
    """Return a cell's value as it is shown.

    Dates are always in ISO order: how a workbook shows them may depend on who opens it.
    """
    value = cell.value
    if type(value) in (int, float):
        return _shown_number(value, _format_of(cell))
    if not isinstance(value, datetime | time):
        return stored_value(cell)
    codes = _codes(_format_of(cell))
    precision = "auto" if "s" in codes or value.second or value.microsecond else "minutes"
    if isinstance(value, time):
        return value.isoformat(precision)
    if "h" not in codes or (value.time() == time() and not column_has_times):
        return value.date().isoformat()
    return value.isoformat("T" if re.search(r'd[\\"]?T', _format_of(cell)) else " ", precision)


def is_date_shown_otherwise(cell: Any) -> bool:
    """Tell whether a cell has a date that is not shown in ISO order."""
    return isinstance(cell.value, date) and "yyyy-mm-dd" not in re.sub(r'[\\"]', "", _format_of(cell).lower())


def is_too_long_a_number(cell: Any) -> bool:
    """Tell whether a cell has a number of more than the 15 digits that a workbook keeps."""
    return type(cell.value) in (int, float) and abs(cell.value) >= 10**15


def _format_of(cell: Any) -> str:
    try:
        return str(cell.number_format)
    except IndexError:  # the cell names a style or a format that the workbook does not have
        return "General"


def _unescaped(text: str) -> str:
    """Restore control characters. XML cannot hold them, so a workbook spells them as `_x000D_`."""
    if "_x" not in text:
        return text
    halves = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text)
    return halves.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # joins surrogate pairs


def _shown_number(number: int | float, number_format: str) -> int | float | str:
    """Return a number with the format's zeros and fixed text.

    It is never rounded to fit, as that could join two keys.
    """
    if isinstance(number, float) and not number.is_integer():
        number = float(f"{number:.15g}")  # spreadsheets show no more, and the rest is binary noise
    mask = _mask(number_format)
    if mask is None or not 0 <= number < 10**20:
        return number
    tokens, places = mask
    whole, _, fraction = format(Decimal(str(number)).normalize(), "f").partition(".")
    if len(fraction) > places:
        return number
    digits, shown = list(whole), []
    first_digit = min(tokens.index(token) for token in ("0", "#") if token in tokens)
    for position in reversed(range(len(tokens))):
        if tokens[position] not in ("0", "#"):
            shown.append(_fixed_text(tokens[position]))
        elif not digits:
            shown.append("0" if tokens[position] == "0" else "")
        else:
            shown.append("".join(digits) if position == first_digit else digits.pop())
    return "".join(reversed(shown)) + (f".{fraction:0<{places}}" if places else "")


@lru_cache(maxsize=1_000)
def _mask(number_format: str) -> tuple[list[str], int] | None:
    """Return the tokens before the point and the places after it.

    Return None unless the format is one for codes and not for amounts.
    """
    tokens = _FORMAT_TOKEN.findall(number_format)
    tokens = tokens[: tokens.index(";")] if ";" in tokens else tokens
    if any(token.startswith(("[<", "[>", "[=")) for token in tokens):
        return None
    tokens = [token for token in tokens if token[0] not in "[_*"]
    if decimals := re.fullmatch(r"(0+)\.(0+)", "".join(tokens)):
        return list(decimals[1]), len(decimals[2])
    if "0" not in tokens or any(token in (".", ",", "%", "?", "E", "e", "@") for token in tokens):
        return None
    prefix = "".join(_fixed_text(token) for token in tokens[: tokens.index("0")])
    return (tokens, 0) if tokens.count("0") > 1 or any(map(str.isalpha, prefix)) else None


def _fixed_text(token: str) -> str:
    return token[1:-1] if token[0] == '"' else token[-1]


@lru_cache(maxsize=1_000)
def _codes(number_format: str) -> str:
    """Return the format without its fixed text."""
    return "".join(token for token in _FORMAT_TOKEN.findall(number_format) if len(token) == 1).lower()
