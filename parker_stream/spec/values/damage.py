"""What spreadsheets, data frames and copying do to text on its way: noticing it in identifiers, and undoing it.

A damaged value is restored where only one reading makes sense. A damaged key is restored only if the spec's `key_type`
asks for it, since that gives an entity another key.
"""

import base64
import re
import uuid
from decimal import Decimal

from parker_stream.spec.values.spelling import UnreadableError, as_text, bytes_of

KEY_TYPES = ("text", "clean", "integer", "uuid", "hex")

# Spaces of no width, marks of direction, the soft hyphen, the byte order mark, and controls other than white space.
_INVISIBLE = (
    "\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u202d\u202e\u2060\u2061\u2062\u2063\u2064\u2066\u2067\u2068\u2069"
    "\u00ad\u061c\u180e\ufeff"
)
_CONTROLS = "".join(chr(code) for code in (*range(0x20), *range(0x7F, 0xA0)) if not chr(code).isspace())
_OUTER = _INVISIBLE + " \t"
# Within a word, the joiners are a part of how several scripts are spelled.
_INNER = dict.fromkeys(map(ord, _INVISIBLE.replace("\u200c\u200d", "") + _CONTROLS))
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"|\'(\d+)')
_DIGITS_KEPT_AS_TEXT = re.compile(r'="(\+?\d[\d .-]*)"')
_POINT_ZERO = re.compile(r"(-?\d+)\.0+", re.ASCII)
_SCIENTIFIC = re.compile(r"-?\d(?:[.,]\d+[eE]\+?|[eE]\+)\d{1,2}", re.ASCII)
_PADDED_BASE64 = re.compile(r"(?:[A-Za-z0-9+/]{4})+(?:[A-Za-z0-9+/][AQgw]==|[A-Za-z0-9+/]{3}=)")
_HEX = re.compile(r"(?:0x|\\x)?((?:[0-9a-f]{2})+)")
_EXACT_BELOW = 1e15  # a spreadsheet keeps 15 digits, and a float little more
_REMEDY = 'key_type = "clean" in [entity]'
_LOST_DIGITS = "a number that has lost digits; export it as text"


def without_padding(text: str) -> str:
    """Return a value without outer invisible characters, or the formula by which a spreadsheet keeps digits as text."""
    text = text.strip(_OUTER)
    return digits[1] if (digits := _DIGITS_KEPT_AS_TEXT.fullmatch(text)) else text


def unwrapped(text: str) -> str:
    """Return a text without any invisible characters, or the marks by which a spreadsheet keeps it as text."""
    text = text.translate(_INNER).strip(_OUTER)
    return (kept[1] or kept[2] or "").strip() if (kept := _KEPT_AS_TEXT.fullmatch(text)) else text


def undamaged(text: str) -> str:
    """Return the word or code that was most likely meant: unwrapped, and without the `.0` that a float leaves."""
    text = unwrapped(text)
    return whole[1] if (whole := _POINT_ZERO.fullmatch(text)) else text


def may_hold_damage(joined: str) -> bool:
    """Tell quickly whether `damage_of` may find anything in some texts, given with spaces between them."""
    if not joined.isprintable() or "=" in joined or "'" in joined:
        return True
    return ".0" in joined or "E+" in joined or "e+" in joined or ("." in joined and "e" in joined.lower())


def damage_of(raw: object, text: str) -> str | None:
    """Say what looks wrong with an identifier, what follows from it and the remedy, if anything does."""
    data = bytes_of(raw)
    if data is None:
        is_binary = _PADDED_BASE64.fullmatch(text) is not None
    else:
        is_binary = data != text.encode() or not text.isprintable()
    if is_binary:
        return 'is binary, so other sources may spell it otherwise. Set key_type = "uuid" or "hex" in [entity]'
    if _SCIENTIFIC.fullmatch(text) or _is_inexact(raw):
        return (
            f"seems to have lost digits, so different ones may be fused. Export it as text. {_REMEDY} refuses such rows"
        )
    if _POINT_ZERO.fullmatch(text):
        return f'ends in ".0", so it differs from the same number without. To join them, set {_REMEDY}'
    if _KEPT_AS_TEXT.fullmatch(text):
        return f"has the marks by which a spreadsheet keeps text, so it differs from one without. Set {_REMEDY}"
    if undamaged(text) != text:
        return f"has invisible characters, so it differs from one that looks the same. To drop them, set {_REMEDY}"
    return None


def as_key_type(key_type: str, raw: object) -> str:
    """Return an identifier's one spelling under a `key_type`. Raises UnreadableError if it has none."""
    text, data = as_text(raw), bytes_of(raw)
    if key_type == "text":
        return text
    if key_type == "uuid":
        return _uuid(undamaged(text), data)
    if key_type == "hex":
        return data.hex() if data is not None else _hex(undamaged(text))
    text = undamaged(text)
    if _is_inexact(raw):
        raise UnreadableError(_LOST_DIGITS)
    if _SCIENTIFIC.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        if number.as_tuple().exponent != 0:
            raise UnreadableError(_LOST_DIGITS)
        text = str(number)
    if key_type == "integer" and text:
        if not re.fullmatch(r"[+-]?\d{1,400}", text, re.ASCII):
            raise UnreadableError('not a whole number, which key_type = "integer" asks for')
        return str(int(text))
    return text


def _is_inexact(raw: object) -> bool:
    return type(raw) is float and abs(raw) >= _EXACT_BELOW


def _uuid(text: str, data: bytes | None) -> str:
    if data is None and _PADDED_BASE64.fullmatch(text):
        data = base64.b64decode(text)
    if data is not None and len(data) == 16:
        return str(uuid.UUID(bytes=data))
    try:
        return str(uuid.UUID(text.lower().removeprefix("0x").removeprefix("\\x")))
    except ValueError:
        raise UnreadableError('not a UUID, which key_type = "uuid" asks for') from None


def _hex(text: str) -> str:
    if digits := _HEX.fullmatch(text.lower()):
        return digits[1]
    try:
        return base64.b64decode(text, validate=True).hex()
    except ValueError:
        raise UnreadableError('not bytes in hexadecimal or base64, which key_type = "hex" asks for') from None
