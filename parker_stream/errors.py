"""The errors that users meet. Each message names the thing, the cause and the remedy."""

import difflib
from collections.abc import Iterable


class ParkerError(Exception):
    """Base of every error that is reported without a traceback."""

    exit_code = 1


class UsageError(ParkerError):
    """Something that the caller supplied is wrong, and no retry will help."""

    exit_code = 2


class SpecError(UsageError):
    """The spec cannot be read, or no entity can satisfy it."""


class ModelError(UsageError):
    """The model is damaged or was made for other attributes."""


class InputError(UsageError):
    """An input file cannot be read as records."""


class RecordError(InputError):
    """One record is refused. `reason` is a short fixed word, fit for a metric label.

    In the library, `source` is the name under which the record was passed, if there was one.
    """

    def __init__(self, reason: str, message: str, source: str | None = None) -> None:
        super().__init__(message)
        self.reason = reason
        self.source = source

    def __reduce__(self) -> tuple[type["RecordError"], tuple[str, str, str | None]]:
        return type(self), (self.reason, str(self), self.source)


class StopError(ParkerError):
    """Going on would corrupt results; an operator has to act."""


class ParkerWarning(UserWarning):
    """Something in the records or the spec may have been misread. The commands print the same as `warning:`."""


def quote(value: object, limit: int = 60) -> str:
    """Show a user's value in a message: short, and with control characters escaped."""
    text = str(value)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def nearest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that this one is probably a slip for, if there is one."""
    by_folded = {candidate.casefold()[:200]: candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold()[:200], by_folded, n=1, cutoff=0.75)
    return by_folded[close[0]] if close else None


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a closing sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(name.lower()[:200], by_lower, n=1)
    if close:
        return f"Did you mean {quote(by_lower[close[0]])}?"
    listed = ", ".join(map(quote, names[:15])) + (", ..." if len(names) > 15 else "")
    return f"Choose from: {listed}." if names else "There is none to choose from."
