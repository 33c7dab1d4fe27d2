"""What may narrow a free string: differences to ignore, a pattern, or being a phone number."""

import re
import unicodedata
from collections.abc import Collection
from functools import cache
from typing import Any

from parker_stream import limits
from parker_stream.spec.values.spelling import UnreadableError

IGNORABLE = ("case", "accents", "punctuation", "spaces")
_ASCII_PUNCTUATION = {code: None for code in range(128) if unicodedata.category(chr(code))[0] == "P"}
_ACCENTS = dict.fromkeys(range(0x300, 0x370))  # the marks of other scripts are parts of letters
_NO_PHONE = re.compile(r"[^\W\d]|^\+?\d+\.0$")  # phonenumbers would drop a stray letter, and keep the 0
# A slash may follow an area code, which with its country's has at most eight digits.
_SECOND_PHONE = re.compile(r"(?:\d[^\d]{0,3}){9}/\D*\d|(?:\d[^\d]{0,3}){6}[,;|&+\n]\D*\d")
_MOST_PHONE_DIGITS = 15
_STROKES = str.maketrans("øØłŁđĐħĦı", "oOlLdDhHi")


def without(ignored: Collection[str], text: str) -> str:
    """Return the text with the ignored differences taken out. A text that would vanish stays as it is."""
    plain = text.casefold() if "case" in ignored else text
    if "accents" in ignored and not plain.isascii():
        plain = unicodedata.normalize("NFD", plain).translate(_ACCENTS).translate(_STROKES)
    if "punctuation" in ignored:
        plain = plain.translate(_ASCII_PUNCTUATION)
        if not plain.isascii():
            plain = "".join([each for each in plain if unicodedata.category(each)[0] != "P"])
    if "spaces" in ignored:
        plain = "".join(plain.split())
    return unicodedata.normalize("NFC", plain).strip() or text


@cache
def compiled(pattern: str) -> Any:
    """Compile a pattern with RE2, which never backtracks, so that no pattern can stall on any text.

    Raises UnreadableError if the pattern is invalid or too large.
    """
    import re2

    options = re2.Options()
    options.log_errors = False
    try:
        expression = re2.compile(pattern, options)
    except re2.error as error:
        cause = error.args[0]
        raise UnreadableError(cause.decode(errors="replace") if isinstance(cause, bytes) else str(cause)) from None
    if expression.programsize > limits.PATTERN_STEPS:
        raise UnreadableError("too many repetitions")
    return expression


def matches(pattern: str, text: str) -> bool:
    """Tell whether the whole text matches the pattern. A text over the length limit never does."""
    if len(text) > limits.MATCHED_CHARACTERS:
        return False
    return compiled(pattern).fullmatch(text.encode(errors="replace")) is not None


def in_e164(text: str, region: str | None) -> str:
    """Return a phone number in E.164 form, or raise UnreadableError.

    A number need only be possible: which ranges are in use changes with each release of phonenumbers.
    """
    import phonenumbers

    if _NO_PHONE.search(text):
        raise UnreadableError("not a plain phone number: it has letters, an extension, or a spreadsheet's .0")
    if _SECOND_PHONE.search(text):
        raise UnreadableError("several phone numbers, of which the attribute holds one")
    try:
        number = phonenumbers.parse(text, region)
    except phonenumbers.NumberParseException:
        hint = "" if region or text.startswith("+") else '; for one without a country code, set region, as in "BE"'
        raise UnreadableError(f"not a phone number{hint}") from None
    if phonenumbers.is_possible_number_with_reason(number) != phonenumbers.ValidationResult.IS_POSSIBLE:
        raise UnreadableError("not a whole phone number: it has too few or too many digits")
    if number.extension:
        raise UnreadableError("a phone number with an extension, which E.164 cannot hold")
    spelled = phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)
    if len(spelled) - 1 > _MOST_PHONE_DIGITS:
        raise UnreadableError(f"longer than the {_MOST_PHONE_DIGITS} digits of a phone number; it may be two")
    return spelled
