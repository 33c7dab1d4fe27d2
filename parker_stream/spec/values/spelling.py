"""Text, numbers and truth values as people type them."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import msgspec

NULLS = frozenset({"null", "none", "nil", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "-", "?", "\\n"})
# In free text "NA" is a country and "Nan" a name, so only unmistakable spellings are null there.
TEXT_NULLS = frozenset({"null", "NULL", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "\\N"})
UNAVAILABLE = "__debezium_unavailable_value"
"""What a change event has in place of a large value that the update left alone."""
BASE64 = "$base64"
"""Marks, as {BASE64: text}, a number's text that may be a decimal's bytes."""
UNREADABLE = "$unreadable"
NANOSECONDS = "$nanoseconds"
"""Marks, as {NANOSECONDS: [count, text]}, a time that is also a number: as a version it keeps all its digits."""
MEMBERS = "$members"
"""Marks, as {MEMBERS: text}, the text of a column whose schema says that it is a set with commas between members."""
BINARY = "$binary"
"""Marks, as {BINARY: [hex, text]}, the bytes of a binary column. They read as the text, unless `key_type` says how."""
TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "off", "0", "0.0"), False
)

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([ ,.'’])\d{3})(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_ONE_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\(( *[\d.][\d.,'’ ]*)\)|([\d.][\d.,'’ ]*)-")
_CURRENCY_CODE = re.compile(r"^[A-Z]{3} ?-?\d|\d ?[A-Z]{3}$")
_NOT_A_NAME = re.compile(r"[\s_.\-]+")


class UnreadableError(ValueError):
    """A value cannot be read. The message gives the cause without the value, so it is safe to log."""


def unreadable(cause: str) -> dict[str, str]:
    """Return a raw value that no type can read. It is plain JSON, so it keeps its cause when it is stored."""
    return {UNREADABLE: cause}


def binary(data: bytes, text: str) -> dict[str, list[str]]:
    """Mark a binary column's value, which its format would spell as `text`."""
    return {BINARY: [data.hex(), text]}


def bytes_of(raw: object) -> bytes | None:
    """Return the bytes of a value that `binary` has marked."""
    pair = raw.get(BINARY) if type(raw) is dict else None
    try:
        return bytes.fromhex(pair[0]) if type(pair) is list and pair else None
    except (ValueError, TypeError):
        return None


def unmarked(raw: object) -> object:
    """Return a raw value as a person would want to see it: a marked one's text, or None if it is unreadable."""
    if type(raw) is not dict:
        return raw
    if raw.keys() in ({BASE64}, {NANOSECONDS}, {BINARY}, {MEMBERS}):
        return as_text(raw)
    return None if raw.keys() == {UNREADABLE} else {name: unmarked(inner) for name, inner in raw.items()}


def tidy(text: str) -> str:
    """Return the text without outer spaces or no-break ones, in Unicode's composed form."""
    text = text.strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def fold(text: str) -> str:
    """Return a value's spelling with differences of case, spacing and Unicode form taken out."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def fold_name(name: str) -> str:
    """Reduce a field name so that `Trial ID`, `trialId` and `trial_id` are equal."""
    return _NOT_A_NAME.sub("", fold(name.lstrip("\ufeff")))


def as_text(raw: object) -> str:
    """Return a scalar as a file would spell it, so that topics and files agree.

    Raises UnreadableError for any other.
    """
    if isinstance(raw, str):
        return tidy(raw)
    if isinstance(raw, bool):
        return "true" if raw else "false"
    if isinstance(raw, float):
        return str(int(raw)) if raw.is_integer() else repr(raw)
    if isinstance(raw, int | Decimal):
        return str(raw)
    if type(raw) is dict and len(raw) == 1:
        if type(text := raw.get(BASE64, raw.get(MEMBERS))) is str:
            return text
        if type(pair := raw.get(NANOSECONDS) or raw.get(BINARY)) is list and len(pair) == 2:
            return as_text(pair[1])
        if type(cause := raw.get(UNREADABLE)) is str:
            raise UnreadableError(cause[:200])
    raise UnreadableError("a list or an object where one value belongs")


def read_json(text: str) -> Any:
    """Parse JSON that a cell or a field holds as text. Raises UnreadableError."""
    try:
        return _JSON.decode(text)
    except (ValueError, ArithmeticError, RecursionError):
        raise UnreadableError("not valid JSON") from None


def _float_or_text(text: str) -> float | str:
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else text


_JSON = msgspec.json.Decoder(float_hook=_float_or_text)


def read_number(raw: object, decimal_mark: str | None = None, whole: bool = False) -> Decimal:
    """Read a number. `whole` says that an integer is expected, which settles `1,234`."""
    if isinstance(raw, bool):
        raise UnreadableError("not a number")
    if type(raw) is dict and type(pair := raw.get(NANOSECONDS)) is list and pair:
        raw = pair[0]
    text = unicodedata.normalize("NFKC", as_text(raw)).replace("−", "-")
    if type(raw) is dict and not (decimal_mark and _PLAIN.fullmatch(text)):
        raise UnreadableError(
            "perhaps a decimal in base64, whose scale only a schema gives; set schemas.enable=true, or else "
            'decimal.handling.mode=string on the connector and decimal_mark = "." on the attribute'
        )
    if len(text) > 400:
        raise UnreadableError("not a number")
    if isinstance(raw, str):
        text = _without_grouping(text, decimal_mark, whole)
    if not _PLAIN.fullmatch(text):
        raise UnreadableError(_why_no_number(text))
    return Decimal(text)


def _why_no_number(text: str) -> str:
    if _NEGATIVE_IN_ACCOUNTS.fullmatch(text):
        return "not a plain number; if parentheses or a trailing minus make it negative, set accounting = true"
    has_symbol = any(unicodedata.category(character) == "Sc" for character in text)
    if any(map(str.isdigit, text)) and (has_symbol or _CURRENCY_CODE.search(text)):
        return 'an amount with a currency that is not listed; list it, as in currency = ["$", "USD"]'
    return "not a number"


def bare_amount(text: str, currencies: Sequence[str], accounting: bool) -> str:
    """Return an amount without one of the currencies, and under `accounting` with a leading minus for a negative."""
    text = unicodedata.normalize("NFKC", text).replace("−", "-")
    for currency in sorted(currencies, key=len, reverse=True):
        before, found, after = text.partition(unicodedata.normalize("NFKC", currency))
        if found and not (any(map(str.isdigit, before)) and any(map(str.isdigit, after))):
            text = before.strip() + after.strip()
            break
    if accounting and (negative := _NEGATIVE_IN_ACCOUNTS.fullmatch(text)):
        return "-" + (negative[1] or negative[2]).strip()
    return text


def read_scaled(raw: object, decimal_mark: str | None) -> Decimal:
    """Read a number that a source's `scale` will multiply.

    The attribute's type then does not say whether `1.234` or `1,234` is whole, so both are ambiguous.
    """
    read_number(raw, decimal_mark, whole=True)
    return read_number(raw, decimal_mark)


def _without_grouping(text: str, decimal_mark: str | None, whole: bool) -> str:
    if _ONE_MARK.fullmatch(text):
        mark = text[-4]
        if decimal_mark is None:
            if mark == "." and not whole:
                return text
            if not whole or mark == "." or text.endswith("000"):
                raise UnreadableError(
                    f'ambiguous: "{mark}" may mark decimals or thousands; set decimal_mark = "." or ","'
                )
        return text.replace(mark, "." if mark == decimal_mark else "")
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        text = text.replace(grouped[1], "")
    if decimal_mark == "." and "," in text:
        raise UnreadableError('not a number with decimal_mark = "."')
    return text.replace(",", ".")
